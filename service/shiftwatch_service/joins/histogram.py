"""Turning the samples of a histogram into rows of quantiles.

Like `Alignment`, whose place it takes in a join, this is a pure state machine.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from shiftwatch._interface.histograms import (
    Counts,
    as_buckets,
    as_counts,
    empty_pools,
    increase,
    take_quantiles,
)
from shiftwatch_service.ingest.batches import MemberSample, Source
from shiftwatch_service.ingest.selection.gaps import is_restart
from shiftwatch_service.ingest.selection.ordering import MAX_CLOCK_SKEW, is_leap
from shiftwatch_service.ingest.selection.replicas import ASSUMED_INTERVAL, may_take_over
from shiftwatch_service.joins.alignment import Row, Skip
from shiftwatch_service.joins.classic_histogram import ScrapeCollector


@dataclass(slots=True)
class Histogram:
    """What a histogram's next row depends on.

    Attributes:
        source, replica: The series that is followed, since `taken_over` if another was before.
        time, interval: Of its latest sample.
        totals: Its last running totals, which began at `start` if that is not 0.
        pools: For each quantile, the observations that have been too few to give it.
        has_begun: Whether any row has had a value. A histogram that is never used has no stream.
    """

    source: str = ""
    replica: str = ""
    taken_over: int | None = None
    time: int | None = None
    interval: int = ASSUMED_INTERVAL
    totals: Counts | None = None
    start: int = 0
    pools: list[Counts] = field(default_factory=empty_pools)
    has_begun: bool = False
    scrapes: ScrapeCollector = field(default_factory=ScrapeCollector)
    _rows: list[Row] = field(default_factory=list)

    def add(
        self, samples: Iterable[MemberSample], deadline: float, failover: int = 0
    ) -> list[tuple[Skip, int]]:
        """As `Alignment.add`. A value is the total of `source.bound`, or else all the buckets."""
        skipped, horizon = [], round(deadline * 1e9) + MAX_CLOCK_SKEW
        for source, time, value, start in samples:
            skip = None
            # The other buckets of a scrape need not be checked again.
            if time != self.time or source.id != self.source or source.replica != self.replica:
                skip = self._check_clock(time, horizon) or self._check_source(
                    source, time, failover
                )
            if skip is None and source.bound:
                skip = self.scrapes.add(source.bound, time, value, deadline)
            elif skip is None:
                skip = self._add_whole(time, as_counts(value), source.is_delta, start)
            if skip:
                skipped.append((skip, time))
            elif self.time is None or time > self.time:
                self.interval = self.interval if self.time is None else time - self.time
                self.time = time
        return skipped

    def release(self, now: float = -math.inf) -> list[Row]:
        for time, totals in self.scrapes.release(now):
            self._add_row(time, {} if totals is None else self._increase(totals))
        rows, self._rows = self._rows, []
        return rows

    def next_deadline(self) -> float | None:
        return self.scrapes.next_deadline()

    def to_json(self) -> dict[str, Any]:
        """The state, for orjson. It is a stored format."""
        return {
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
            "totals": None if self.totals is None else as_buckets(self.totals),
            "pools": list(map(as_buckets, self.pools)),
            "scrapes": self.scrapes.to_json(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        for name in _PLAIN_FIELDS:
            setattr(self, name, saved[name])
        self.totals = None if saved["totals"] is None else as_counts(saved["totals"])
        self.pools = list(map(as_counts, saved["pools"]))
        self.scrapes = ScrapeCollector.from_json(saved["scrapes"])

    def _check_clock(self, time: int, horizon: int) -> Skip | None:
        """Refuse a leap into the future, and come back from one that got in as the first sample."""
        if self.time is not None and (time > horizon) != (self.time > horizon):
            earlier, later = sorted([time, self.time])
            if is_leap(earlier, later, horizon, self.interval):
                if time > horizon:
                    return Skip.FUTURE
                self._start_over()
        return None

    def _check_source(self, source: Source, time: int, failover: int) -> Skip | None:
        """Totals of two series must not be subtracted, so one is followed until it falls silent."""
        if (source.id, source.replica) == (self.source, self.replica):
            return Skip.REPLICA if self.taken_over is not None and time < self.taken_over else None
        is_replica = source.id == self.source
        if self.time is not None and not may_take_over(
            time, self.time, self.interval, failover if is_replica else 0
        ):
            return Skip.REPLICA if is_replica else Skip.AMBIGUOUS
        taken_over = None if self.time is None else time
        self._start_over()
        self.source, self.replica, self.taken_over = source.id, source.replica, taken_over
        return None

    def _start_over(self) -> None:
        self.time = self.taken_over = self.totals = None
        self.scrapes = ScrapeCollector()

    def _add_whole(self, time: int, counts: Counts, is_delta: bool, start: int) -> Skip | None:
        if self.time is not None:
            if time <= self.time:
                return Skip.DUPLICATE if time == self.time else Skip.PASSED
            if is_restart(start, time, self.start, self.time):
                self.totals = {}
        self.start = start
        self._add_row(time, counts if is_delta else self._increase(counts))
        return None

    def _increase(self, totals: Counts) -> Counts:
        """The observations since the last totals. After a reset or new bounds, none are known."""
        last, self.totals = self.totals, totals
        return (last is not None and increase(last, totals)) or {}

    def _add_row(self, time: int, observed: Counts) -> None:
        values = take_quantiles(self.pools, observed)
        self.has_begun = self.has_begun or any(value is not None for value in values)
        if self.has_begun:
            self._rows.append((time, values))


_PLAIN_FIELDS = ("source", "replica", "taken_over", "time", "interval", "start", "has_begun")
