"""Follow one measure of one replica from its running totals to what each interval added."""

import math
from typing import Any, NamedTuple

from msgspec import Struct

from shiftwatch import _stored_schema
from shiftwatch._workloads.buckets import (
    LAST_BOUND,
    MAX_BUCKETS,
    Counts,
    add_to,
    as_counts,
    cumulative_counts,
    increase,
)
from shiftwatch._workloads.inputs import COUNT, SUM, Form, Measure, Role

# Scrapes that lack a part wait for it. Once there are this many, the part has been removed.
_MOST_INCOMPLETE = 32


class Gain(NamedTuple):
    """What came in some seconds: a number of events and, if known, their sum and buckets."""

    seconds: float
    events: float
    total: float = 0.0
    buckets: Counts | None = None


# Track, Replica and Merger are in no cycle, and without `gc` their fields are quicker to set.
class Track(Struct, gc=False, rename=_stored_schema.TRACK):
    """Times are Unix seconds. A scrape has the value of each part, by the part's name.

    Attributes:
        parts: Those that a whole scrape has.
        waiting: By their times, the scrapes that are in no interval yet.
        latest, interval: Of the last whole scrape to arrive.
        time, last_scrape: The last scrape that was taken.
        rate: Its count for a second, or its level.
        is_live: False once an interval has had to go on without it.
        taken_at: When it was last taken, by the caller's clock.
    """

    measure: Measure
    parts: set[str] = set()
    waiting: dict[float, dict[str, Any]] = {}
    latest: float = -math.inf
    interval: float = 0.0
    time: float = -math.inf
    last_scrape: dict[str, Any] | None = None
    rate: float = 0.0
    is_live: bool = True
    taken_at: float = 0.0

    def add(self, part: str, time: float, value: Any) -> None:
        """Each part comes in the order of time."""
        if part not in self.parts and len(self.parts) < MAX_BUCKETS:
            self.parts.add(part)
        if time <= self.time or part not in self.parts:
            return
        if (scrape := self.waiting.get(time)) is None:
            if time < self.latest:
                return
            scrape = self.waiting[time] = {}
        scrape[part] = value
        if len(scrape) == len(self.parts) and time > self.latest:
            if (gap := time - self.latest) < math.inf:  # a pause is not an interval
                self.interval = min(gap, 2 * self.interval or gap)
            self.latest = time

    def take(self, end: float, born_after: float, step: float) -> Gain | None:
        """Take the whole scrapes before a time. None if they tell of no interval.

        A series that first comes after `born_after` began at zero, a step before.
        """
        gain: Gain | None = None
        for time, scrape in self._pop_before(end):
            last, seconds = self.last_scrape, time - self.time
            self.time, self.last_scrape, self.is_live = time, scrape, True
            if self.measure.is_delta:
                last, seconds = {}, min(seconds, step)
            elif last is None and time > born_after:
                last, seconds = {}, step
            if self.measure.form is Form.GAUGE:
                self.rate = scrape[""]
            elif last is not None and (own := self._gain(last, scrape, seconds)):
                gain = _together(gain, own) if gain else own
        if gain:
            self.rate = gain.events / gain.seconds
        return gain

    def _pop_before(self, end: float) -> list[tuple[float, dict[str, Any]]]:
        """One that lacks a part loses nothing, as the totals of the next include it."""
        waiting, whole = self.waiting, []
        while waiting and (time := next(iter(waiting))) < end:
            if time > self.latest:
                if len(waiting) < _MOST_INCOMPLETE:
                    break
                self.parts, self.latest = set(waiting[time]), time
            if len(scrape := waiting.pop(time)) == len(self.parts):
                whole.append((time, scrape))
        return whole

    def _gain(self, last: dict[str, Any], scrape: dict[str, Any], seconds: float) -> Gain | None:
        """An empty `last` stands for zero. A total that has fallen began again from zero."""
        role, form = self.measure.role, self.measure.form
        if last and last.keys() != scrape.keys():
            return None
        if role is Role.HISTOGRAM:
            return _gain_of_histogram(last, scrape, seconds, form)
        if role is not Role.MEAN:
            old, new = last.get("", 0.0), scrape[""]
            return Gain(seconds, new - old if new >= old else new)
        if form is Form.TOTALS:
            (old_sum, old), (new_sum, new) = last.get("", (0.0, 0.0)), scrape[""]
        elif len(scrape) == 2:
            old_sum, old, new_sum, new = last.get(SUM, 0), last.get(COUNT, 0), *_totals(scrape)
        else:
            return None
        if new < old:
            return Gain(seconds, new, new_sum)
        return Gain(seconds, new - old, new_sum - old_sum)


def _totals(scrape: dict[str, Any]) -> tuple[float, float]:
    return scrape[SUM], scrape[COUNT]


def _gain_of_histogram(
    last: dict[str, Any], scrape: dict[str, Any], seconds: float, form: Form
) -> Gain | None:
    if form is Form.BUCKETS:
        totals = as_counts(scrape[""])
        counts = increase(as_counts(last.get("", ())), totals)
        if counts is None:  # it was reset or, if it has lost nothing, its buckets were widened
            was_reset = sum(totals.values()) < sum(count for *_, count in last[""])
            return Gain(seconds, sum(totals.values()), 0.0, totals) if was_reset else None
    elif LAST_BOUND not in scrape:
        return None
    elif not last or scrape[LAST_BOUND] < last[LAST_BOUND]:
        counts = cumulative_counts(scrape)
    elif scrape[LAST_BOUND] == last[LAST_BOUND]:
        counts = {}
    else:
        counts = cumulative_counts({bound: total - last[bound] for bound, total in scrape.items()})
    return Gain(seconds, sum(counts.values()), 0.0, counts)


def _together(first: Gain, second: Gain) -> Gain:
    if first.buckets is not None:
        add_to(first.buckets, second.buckets or {})
    seconds, count = first.seconds + second.seconds, first.events + second.events
    return Gain(seconds, count, first.total + second.total, first.buckets)
