"""Gathering the buckets of a classic histogram, which are series of their own and come apart."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

from shiftwatch._interface.histograms import LAST_BOUND, MAX_BUCKETS, Counts, cumulative_counts
from shiftwatch_service.joins.alignment import MAX_PENDING_ROWS, Skip

# Nothing says which buckets a histogram has. Once each known one has come this often, or the wait
# is over, the others are taken not to exist.
_SAMPLES_TO_SETTLE = 5
# A bucket that is missing from overdue scrapes for this long, in nanoseconds, has been removed.
_REMOVED_AFTER = 5 * 60 * 10**9


@dataclass(slots=True)
class ScrapeCollector:
    """Holds scrapes until they have all their buckets. Bounds are the text of their floats.

    Attributes:
        bounds: For each, its latest time, and its samples up to `_SAMPLES_TO_SETTLE`.
        pending: From a scrape's time to its deadline and its totals.
        released: The time of the last scrape that was released.
    """

    bounds: dict[str, tuple[int, int]] = field(default_factory=dict)
    pending: dict[int, tuple[float, dict[str, float]]] = field(default_factory=dict)
    released: int | None = None

    def add(self, bound: str, time: int, total: float | None, deadline: float) -> Skip | None:
        last, samples = self.bounds.get(bound) or (None, 0)
        if last is None and len(self.bounds) >= MAX_BUCKETS:
            return Skip.EXCESS_BUCKET
        if last is not None and time <= last:
            return Skip.DUPLICATE if time == last or time in self.pending else Skip.PASSED
        self.bounds[bound] = time, samples + (samples < _SAMPLES_TO_SETTLE)
        if self.released is not None and time <= self.released:
            return Skip.LATE
        if time not in self.pending:
            self.pending[time] = deadline, {}
        if total is not None:
            self.pending[time][1][bound] = total
        return None

    def release(self, now: float) -> list[tuple[int, Counts | None]]:
        """The scrapes that can wait no longer, in order. One that lacks a bucket is None.

        That loses no observation, since the totals of the next scrape include them.
        """
        scrapes, reached = [], -math.inf
        if LAST_BOUND in self.bounds:
            times, samples = zip(*self.bounds.values(), strict=True)
            reached = min(times) if min(samples) == _SAMPLES_TO_SETTLE else reached
        for time in sorted(self.pending):
            deadline, totals = self.pending[time]
            if deadline <= now or len(self.pending) > MAX_PENDING_ROWS:
                self._forget_bounds_before(time - _REMOVED_AFTER)
            elif time > reached:
                break
            is_whole = totals.keys() >= self.bounds.keys()
            scrapes.append((time, cumulative_counts(totals) if is_whole else None))
            del self.pending[time]
            self.released = time
        return scrapes

    def next_deadline(self) -> float | None:
        return min((deadline for deadline, _ in self.pending.values()), default=None)

    def to_json(self) -> dict[str, Any]:
        pending = [(time, *scrape) for time, scrape in self.pending.items()]
        return {"bounds": self.bounds, "pending": pending, "released": self.released}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        bounds = {bound: (time, samples) for bound, (time, samples) in saved["bounds"].items()}
        pending = {time: (deadline, totals) for time, deadline, totals in saved["pending"]}
        return cls(bounds, pending, saved["released"])

    def _forget_bounds_before(self, time: int) -> None:
        self.bounds = {bound: each for bound, each in self.bounds.items() if each[0] >= time}
