"""Gathering the buckets of a classic histogram, which are series of their own and come apart."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from shiftwatch_service.joins.alignment import MAX_PENDING_ROWS, Skip
from shiftwatch_service.joins.buckets import MAX_BUCKETS, Bucket, cumulative_buckets

_LAST_BOUND = repr(math.inf)
# Nothing says which buckets a histogram has. Once each known one has come this often, or the wait
# is over, the others are taken not to exist.
_SAMPLES_TO_SETTLE = 5
# A bucket that is missing from overdue scrapes for this long, in nanoseconds, has been removed.
_REMOVED_AFTER = 5 * 60 * 10**9


class _Progress(NamedTuple):
    time: int
    samples: int


@dataclass(slots=True)
class ScrapeCollector:
    """Holds scrapes until they have all their buckets. Bounds are the text of their floats.

    Attributes:
        pending: From a scrape's time to its deadline and its totals.
        released: The time of the last scrape that was released.
    """

    bounds: dict[str, _Progress] = field(default_factory=dict)
    pending: dict[int, tuple[float, dict[str, float]]] = field(default_factory=dict)
    released: int | None = None

    def add(self, bound: str, time: int, total: float | None, deadline: float) -> Skip | None:
        known = self.bounds.get(bound)
        if known is None and len(self.bounds) >= MAX_BUCKETS:
            return Skip.EXCESS_BUCKET
        if known and time <= known.time:
            return Skip.DUPLICATE if time == known.time or time in self.pending else Skip.PASSED
        self.bounds[bound] = _Progress(
            time, min(known.samples + 1, _SAMPLES_TO_SETTLE) if known else 1
        )
        if self.released is not None and time <= self.released:
            return Skip.LATE
        totals = self.pending.setdefault(time, (deadline, {}))[1]
        if total is not None:
            totals[bound] = total
        return None

    def release(self, now: float) -> list[tuple[int, list[Bucket] | None]]:
        """The scrapes that can wait no longer, in order. One that lacks a bucket is None.

        That loses no observation, since the totals of the next scrape include them.
        """
        scrapes = []
        is_settled = _LAST_BOUND in self.bounds and all(
            each.samples == _SAMPLES_TO_SETTLE for each in self.bounds.values()
        )
        reached = min((each.time for each in self.bounds.values()), default=-math.inf)
        for time in sorted(self.pending):
            deadline, totals = self.pending[time]
            if deadline <= now or len(self.pending) > MAX_PENDING_ROWS:
                self._forget_bounds_before(time - _REMOVED_AFTER)
            elif not (is_settled and time <= reached):
                break
            is_whole = totals.keys() >= self.bounds.keys()
            by_bound = {float(bound): total for bound, total in totals.items()}
            scrapes.append((time, cumulative_buckets(by_bound) if is_whole else None))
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
        bounds = {bound: _Progress(*each) for bound, each in saved["bounds"].items()}
        pending = {time: (deadline, totals) for time, deadline, totals in saved["pending"]}
        return cls(bounds, pending, saved["released"])

    def _forget_bounds_before(self, time: int) -> None:
        self.bounds = {bound: each for bound, each in self.bounds.items() if each.time >= time}
