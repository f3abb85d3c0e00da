"""Say why a detector gave no evidence, from a stream's points and from what it has learnt."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

import shiftwatch as sw
from shiftwatch._interface.compiled import Floats
from shiftwatch._interface.detection import WARM_UP, Habits
from shiftwatch._interface.incidents import Points
from shiftwatch._interface.wording import Unit, clock_time
from shiftwatch_service.explanations.findings import Finding, Reason

_YOUNG_SECONDS, _HALF_A_DAY = 2 * 86_400, 43_200
MINUTE = 60  # an excursion's start is remembered only to this


@dataclass(frozen=True, slots=True)
class Channel:
    """What is known of one channel. Times are Unix seconds.

    Attributes:
        points: Those of the span that are still kept; for a counter, its rates.
        expected: What its pattern adds, at times in and around the span.
        kept_from: The time of its stream's first point that is still kept.
        last_time: That of its last point.
    """

    name: str
    unit: Unit
    habits: Habits
    points: Points
    expected: Floats
    kept_from: float
    last_time: float

    @property
    def first_time(self) -> float:
        return min(self.last_time - self.habits.age, self.kept_from)

    def describe(self) -> str:
        if not len(self.points.values):
            return self.name
        low, high = self.unit.pair(self.points.values.min(), self.points.values.max())
        return f"{self.name} was {low if low == high else f'between {low} and {high}'}"


def routine_findings(channel: Channel, since: float, until: float) -> Iterator[Finding]:
    habits = channel.habits
    for start in (each for each in habits.recurring if since - MINUTE < each <= until):
        others = [each for each in habits.recurring if abs(each - start) > _HALF_A_DAY]
        days = " and ".join(clock_time(each, with_day=True) for each in others[-2:])
        text = f"It keeps to a schedule: it did the same at {days}."
        yield Finding(Reason.ROUTINE, start, channel.describe(), text)
    for start in (each for each in habits.routine_changes if since <= each <= until):
        text = "It has often gone about as far, for about as long."
        yield Finding(Reason.ROUTINE, start, channel.describe(), text)


def too_young(channel: Channel, since: float, until: float, needed: int) -> Finding | None:
    """`needed` is how many more points it needs now."""
    watched_from = channel.first_time + WARM_UP * channel.habits.interval
    if channel.first_time > until or not (needed or watched_from > (since + until) / 2):
        return None
    rest = f"It needs {needed} more." if needed else f"Those ended at {clock_time(watched_from)}."
    text = f"It was too young: nothing pages in a series' first {WARM_UP} points. {rest}"
    return Finding(Reason.TOO_YOUNG, max(since, channel.first_time), channel.describe(), text)


def without_evidence(
    channel: Channel, since: float, until: float, settings: sw.Settings
) -> Finding:
    """When nothing else tells of the span."""
    habits, values = channel.habits, channel.points.values
    if not len(values):
        return _without_points(channel, since, until)
    low, high = habits.low + channel.expected.min(), habits.high + channel.expected.max()
    floor = 0 if values.min() >= 0 else -np.inf
    ends = channel.unit.pair(max(low, floor), high)
    outside = np.count_nonzero((values < low) | (values > high))
    text = "As it is known now, it ordinarily goes from {} to {}.".format(*ends)
    reason = Reason.ORDINARY
    if outside == 1:
        text += " One odd point never pages."
    elif outside:
        text += f" {outside:,} points lay outside that, but not far enough to be evidence."
    elif np.ptp(channel.expected) > habits.high - habits.low:
        reason, text = Reason.ROUTINE, f"Its daily or weekly pattern expected that. {text}"
    if outside and _is_holiday(channel.points.times, settings):
        text += " It was a holiday, on which anything that an ordinary week has is expected."
    if outside and since - channel.first_time < _YOUNG_SECONDS:
        text += " In its first two days, a series gets more room."
    for name in ("min_change", "min_effect"):
        if outside and (least := getattr(settings, name)):
            text += f" Its {name} of {least:g} hides smaller moves."
    return Finding(reason, float(channel.points.times[0]), channel.describe(), text)


def _is_holiday(times: Floats, settings: sw.Settings) -> bool:
    """Whether a span begins or ends on one."""
    zone = ZoneInfo(settings.timezone) if settings.timezone else UTC
    days = {datetime.fromtimestamp(time, zone).date().isoformat() for time in times[[0, -1]]}
    return not days.isdisjoint(settings.holidays or ())


def _without_points(channel: Channel, since: float, until: float) -> Finding:
    reason, stopped = Reason.NO_DATA, "A series that stops pages only if a rule has stale_after."
    if until < channel.first_time:
        text = f"Its first point came at {clock_time(channel.first_time, with_day=True)}."
    elif since > channel.last_time:
        text = f"Its last point came at {clock_time(channel.last_time, with_day=True)}. {stopped}"
    elif until < channel.kept_from:
        reason, text = Reason.NO_RECORD, "No evidence is recorded, and its points are gone."
        return Finding(reason, since, f"{channel.name} left no trace of a change", text)
    else:
        text = stopped
    return Finding(reason, since, f"{channel.name} had no points", text)
