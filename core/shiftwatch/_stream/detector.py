"""The public detector."""

import struct
import warnings
from dataclasses import replace
from functools import lru_cache
from types import EllipsisType
from typing import Any, Self, Unpack
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._errors import InputError
from shiftwatch._results.changes import Changes
from shiftwatch._stream import checkpoint, frames
from shiftwatch._stream.adaptive.method import Adaptive
from shiftwatch._stream.arrays import Bytes, Floats, Integers, Record
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.examination.inspection import release_deferred
from shiftwatch._stream.excursions import explain_excursion
from shiftwatch._stream.gpw import Gpw
from shiftwatch._stream.kernel.state import WARM_UP, State
from shiftwatch._stream.layout import grow, plan_for
from shiftwatch._stream.memory import Location, Plan
from shiftwatch._stream.method import Method
from shiftwatch._stream.outlook import outlook
from shiftwatch._stream.points import as_numbers, as_points, as_times
from shiftwatch._stream.settings import (
    SETTINGS_CACHED,
    Holidays,
    Options,
    Settings,
    channel_names,
    listed_names,
    min_change_warning,
)
from shiftwatch._stream.stops import take_stop

_JOB, _LOCATION = struct.Struct("=qqq8x"), struct.Struct("=qq")


@lru_cache(maxsize=SETTINGS_CACHED)
def _method_for(settings: Settings) -> Method:
    return Adaptive(settings) if settings.method == "adaptive" else Gpw(settings)


class Detector:
    """Watches one stream of numbers, and says when it changed, where and how.

    The same points give the same events, however they are cut into batches and wherever the
    detector is saved and restored. Its memory is bounded. It serves one thread at a time.

    Args:
        dim: Values in a point. Defaults to the number of `channels`, or else 1.
        **settings: See `Settings`.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> noise = np.random.default_rng(1).normal(size=400)
        >>> detector = sw.Detector()
        >>> detector.update(100 + noise[:300])
        []
        >>> [(change.index, change.kind) for change in detector.update(110 + noise[300:])]
        [(300, 'level')]

    Reference:
        Clément-Cottuz, Bérar and Gasso, "Two-sample test with Wasserstein distance on Gaussian
        samples based on a log-normal approximation".
    """

    _views: State | None

    def __init__(self, dim: int | None = None, **settings: Unpack[Options]) -> None:
        for name in settings.keys() - Options.__annotations__.keys():
            known = ", ".join(Options.__annotations__)
            raise InputError(name, f"is not a setting; the settings are dim, {known}")
        if dim is None:
            names = settings.get("channels")
            dim = 1 if names is None else max(len(listed_names(names)), 1)
        self._start(Settings(dim=dim, **settings))  # type: ignore[arg-type]
        self._warn_of(self._settings.min_change)

    def _warn_of(self, min_change: float) -> None:
        if warning := min_change_warning(min_change):
            warnings.warn(warning, stacklevel=3)

    def _start(self, settings: Settings) -> None:
        self._settings, self._method = settings, _method_for(settings)
        self._move_to(self._method.first_plan, self._method.first_plan.new_block())

    def _move_to(self, plan: Plan, block: Bytes) -> None:
        self._plan, self._block, self._views = plan, block, None
        self._method.configure(block)
        # This detector's row in the table of `watch_each`, which passes over the other method.
        self._job = _JOB.pack(*plan.locate(block), -(self._settings.method == "gpw"))

    @property
    def _state(self) -> State:
        self._views = self._views or self._plan.state_in(self._block)
        return self._views

    @property
    def _stream(self) -> Record:
        return self._plan.places["stream"].view(self._block)[0]

    def update(self, values: ArrayLike | None, timestamps: object = None) -> list[ChangePoint]:
        """Take in one point or many, and return the changes that they reveal.

        Args:
            values: A number, a point of shape (dim,), or points of shape (n, dim) or, in one
                dimension, (n,). NaN, None and infinities are missing values: they keep their index.
            timestamps: One for each point, as datetimes, ``datetime64`` or Unix seconds. Times
                with no zone are UTC. They date the events, and give the time of day and a counter's
                rate. By default, a frame's own: its column of times, or else its index.

        Raises:
            InputError: The values or timestamps are malformed. The detector is unchanged.
        """
        if type(values) is not np.ndarray and hasattr(values, "to_numpy"):
            frame, first = frames.read(values, timestamps, self._settings.dim), self.count
            if self._settings.channels:
                frames.check_column_order(frame.values, self._settings.channels)
            return frame.labelled(self.update(as_numbers(frame.values), frame.times), first)
        points = as_points(values, self._settings.dim)
        if timestamps is None and len(points):
            self._check_needs_no_times()
        return self._take(points, as_times(timestamps, len(points)))

    def _take(self, points: Floats, times: Integers) -> list[ChangePoint]:
        changes, row, advance = [], 0, self._method.advance
        while (row := advance(_LOCATION.unpack_from(self._job), points, times, row)) >= 0:
            changes += self._inspect()
        return changes

    def _inspect(self) -> list[ChangePoint]:
        location = _LOCATION.unpack_from(self._job)
        needs, unit_changed, excursion_due, due = take_stop(location)
        if needs:
            self._move_to(*grow(self._plan, self._block, needs))
            return []
        if unit_changed:
            self._start_over()
            return []
        return self._findings(location, excursion_due, due)

    def _findings(self, location: Location, excursion_due: int, due: int) -> list[ChangePoint]:
        """A plain detector reports lasting changes only."""
        change = self._method.inspect(location, lambda: self._state, due)
        return [change] if change else []

    def _start_over(self) -> None:
        """Learn a counter again from its last readings, because its rate has a new unit."""
        state, stream = self._state, self._stream
        kept = stream[["missing", "repeats", "clockless", "last_time"]].tolist()
        first = max(self.count - WARM_UP, 0)
        slots = np.arange(first, self.count) % WARM_UP
        readings, times = state.readings[slots], state.reading_times[slots]
        plan = plan_for(self._settings)  # its clock cannot be trusted
        self._move_to(plan, plan.new_block())
        stream = self._stream
        stream["count"] = first
        for row in range(len(slots)):
            # What the readings' own times would say of the clock is known already.
            stream["repeats"], stream["clockless"] = kept[1:3]
            self._take(readings[row : row + 1], times[row : row + 1])
        stream["missing"], stream["repeats"], stream["clockless"], stream["last_time"] = kept

    def _check_needs_no_times(self) -> None:
        season = self._settings.season
        if isinstance(season, str) and season != "off":
            raise InputError("timestamps", f"are needed for a season of {season!r}")

    def tune(
        self,
        *,
        arl: float | None = None,
        min_effect: float | None = None,
        min_change: float | None = None,
        report_routine: bool | None = None,
        timezone: str | ZoneInfo | EllipsisType | None = ...,
        holidays: Holidays | EllipsisType | None = ...,
    ) -> None:
        """Change these settings from the next point on. All that has been learnt is kept.

        What is left out stays as it is. `holidays` replaces the whole list, and None clears it or
        the `timezone`.
        """
        given: dict[str, Any] = {
            "arl": arl,
            "min_effect": min_effect,
            "min_change": min_change,
            "report_routine": report_routine,
        }
        changes = {name: value for name, value in given.items() if value is not None}
        calendar = {"timezone": timezone, "holidays": holidays}
        changes |= {name: value for name, value in calendar.items() if value is not ...}
        self._settings = replace(self._settings, **changes)
        self._method = _method_for(self._settings)
        self._method.configure(self._block)
        self._warn_of(min_change or 0)

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self._settings

    @property
    def count(self) -> int:
        """Points taken in, missing ones too. It is the index of the next."""
        return int(self._stream["count"])

    @property
    def missing(self) -> int:
        """Values that were missing, counted in each channel."""
        return int(self._stream["missing"])

    @property
    def points_needed(self) -> int:
        """How many more points the detector needs before it starts to watch."""
        stream = self._stream
        needed = self._method.warm_up - int(stream["stored"])
        return needed + max(self._method.reference - int(stream["count"]), 0) if needed > 0 else 0

    @property
    def status(self) -> str:
        """``"learning"`` until the warm-up is over, and ``"watching"`` ever after."""
        return "learning" if self.points_needed else "watching"

    @property
    def nbytes(self) -> int:
        """The most memory that the detector's arrays will take. It is fixed by the settings."""
        return plan_for(self._settings).nbytes

    def to_bytes(self) -> bytes:
        """Save the detector, in a versioned format that later releases will read."""
        return checkpoint.save(self._settings, self._plan, self._block)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Restore a saved detector.

        Raises:
            CheckpointError: The bytes are damaged, or a newer release saved them.
        """
        settings, version, rest = checkpoint.read_settings(data)
        detector = cls.__new__(cls)
        detector._settings, detector._method = settings, _method_for(settings)
        detector._move_to(*checkpoint.read_state(version, rest, detector._method))
        return detector

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        # Copies must not share the arrays, or lose the views into them.
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        settings = self._settings
        return (
            f"<Detector {settings.method}, dim {settings.dim}, {self.status}, {self.count} points>"
        )


class QuietDetector(Detector):
    """Gives no warning of its settings, for a caller that tells its own users."""

    def _warn_of(self, min_change: float) -> None:
        pass


class ExcursionDetector(QuietDetector):
    """Gives its excursions among its changes, as incidents need. It saves the same bytes.

    Attributes:
        skips_excursions: Set this while it is given points whose excursions are known.
    """

    skips_excursions = False

    @property
    def _state(self) -> State:
        """There may be very many of these detectors, so none keeps the views of its arrays."""
        return self._plan.state_in(self._block)

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        detector = cls.__new__(cls)
        detector._start(settings)
        return detector

    @property
    def present_bytes(self) -> int:
        """The memory that its arrays take now."""
        return self._block.nbytes

    def start_at(self, index: int) -> None:
        """Have a new detector give its first point this index."""
        self._stream["count"] = index

    def _findings(self, location: Location, excursion_due: int, due: int) -> list[ChangePoint]:
        is_due = excursion_due >= 0 and not self.skips_excursions
        excursion = explain_excursion(location, excursion_due, self._settings) if is_due else None
        found = ([excursion] if excursion else []) + super()._findings(location, excursion_due, due)
        for change in found:
            if change.magnitude and not change.routine:  # it is evidence
                channel = channel_names(self._settings).index(change.channels[0].name)
                # No one else has the event yet, and a copy would cost as much as making it.
                known = outlook(self._plan, self._block, change, channel)
                object.__setattr__(change, "_outlook", known)
        return found


def finish_series(detector: Detector) -> list[ChangePoint]:
    """The routine changes that were held back, once no more points can make news of them."""
    changes, settings = [], detector.settings
    if settings.report_routine and settings.method == "adaptive":
        while release_deferred(_LOCATION.unpack_from(detector._job)):
            changes += detector._inspect()
    return changes


def detect(
    values: ArrayLike,
    timestamps: object = None,
    *,
    dim: int | None = None,
    **settings: Unpack[Options],
) -> Changes:
    """The changes in a whole series of shape (n,) or (n, d), as a `Detector` would report them.

    A pandas or polars frame gives its own channel names and timestamps, unless they are passed.
    The first points only warm the detector up: `segment` is for a short or a finished series.
    With `report_routine`, routine changes that still hold at the last point come last.

    Example:
        >>> import shiftwatch as sw
        >>> [change.summary for change in sw.detect([20] * 100 + [30] * 10, channels=["p50"])]
        ['p50 rose from 20 to 30 (+50%)']
    """
    names = settings.get("channels")
    frame = frames.read(
        values, timestamps, dim or (None if names is None else len(listed_names(names)))
    )
    values = frame.values
    points = as_numbers(values)
    if points.ndim == 1 and points.size:
        points = points[:, np.newaxis]
    if dim is None and points.ndim == 2:
        dim = points.shape[1]
    if settings.get("channels") is None and points.shape[1:] == (dim,):
        settings["channels"] = frames.own_names(values)
    detector = Detector(dim, **settings)
    frames.check_column_order(values, channel_names(detector.settings))
    points = as_points(points, detector.settings.dim)
    times = as_times(frame.times, len(points))
    changes = detector.update(points, None if frame.times is None else times.view("datetime64[ns]"))
    changes += finish_series(detector)
    return Changes._of(frame.labelled(changes), points, times, channel_names(detector.settings))
