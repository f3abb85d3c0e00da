"""Detectors as the service runs them, and what can be read from one beyond its public status."""

from typing import Any

from shiftwatch._stream import checkpoint, habits
from shiftwatch._stream.calendar_settings import (
    holiday_dates,
    pack_holidays,
    unpack_holidays,
    zone_name,
)
from shiftwatch._stream.detector import Detector, ExcursionDetector, QuietDetector, finish_series
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.excursions import Excursion
from shiftwatch._stream.habits import Habits
from shiftwatch._stream.kernel.state import WARM_UP
from shiftwatch._stream.lockstep import findings_of_each
from shiftwatch._stream.recollection import Recollection
from shiftwatch._stream.settings import (
    CALENDAR_SETTINGS,
    min_change_warning,
    season_seconds,
    stored_settings,
)

__all__ = [
    # A detector that also reports excursions, and one that gives no warnings.
    "ExcursionDetector",
    "QuietDetector",
    "Excursion",
    # The changes that only the end of a series brings.
    "finish_series",
    # One compiled call that gives many detectors their points.
    "findings_of_each",
    # Settings and their limits.
    "min_change_warning",
    "season_seconds",
    "zone_name",
    "holiday_dates",
    "CALENDAR_SETTINGS",
    "WARM_UP",
    # Settings as they are stored.
    "stored_settings",
    "pack_holidays",
    "unpack_holidays",
    # What a detector or a change holds.
    "Habits",
    "Recollection",
    "habits_of",
    "recollection_of",
    "is_clockless",
    "has_layout_of",
    "outlook_of",
]


def habits_of(detector: Detector, channel: int) -> Habits:
    """What it takes for ordinary in a channel."""
    return habits.habits_of(detector._state, channel)


def recollection_of(detector: Detector, channel: int) -> Recollection:
    """Its long memory of a channel."""
    return Recollection(detector._state, channel)


def is_clockless(detector: Detector) -> bool:
    """Whether a counter's rate is for a point, as its points have no times of their own."""
    return bool(detector._state.stream["clockless"][0])


def has_layout_of(detector: Detector, saved: bytes) -> bool:
    """Whether the bytes from which it was restored opened as they are, with no conversion."""
    return checkpoint.is_current(detector.settings, detector._plan, saved)


def outlook_of(change: ChangePoint) -> dict[str, Any] | None:
    """The interval and the expected levels that `Evidence.from_event` takes beside the change."""
    return change._outlook
