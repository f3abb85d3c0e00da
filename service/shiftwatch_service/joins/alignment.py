"""Lining up the samples of several series into the rows of one stream.

This is a pure state machine: the same calls give the same rows.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from operator import attrgetter
from typing import Any, NamedTuple, Self, TypeAlias

from shiftwatch_service.ingest.batches import Kind, MemberSample, Source
from shiftwatch_service.ingest.selection.gaps import MAX_ZEROS_PER_BATCH, is_restart, skipped_times
from shiftwatch_service.ingest.selection.ordering import MAX_CLOCK_SKEW, is_leap
from shiftwatch_service.ingest.selection.replicas import ASSUMED_INTERVAL, may_take_over

# Unix nanoseconds, and one value for each channel. None is a missing value.
Row: TypeAlias = tuple[int, list[float | None]]

# Past this, the oldest rows go on without their absent members, however briefly they have waited.
MAX_PENDING_ROWS = 10_000

# A series loses its channel to another once it has missed this many of its own intervals.
_INTERVALS_TO_LOSE_CHANNEL = 2


class Skip(StrEnum):
    """Why a sample is in no row."""

    DUPLICATE = "duplicate"  # its channel has a value for this time
    PASSED = "passed"  # its channel has a later value, so it is a duplicate if its row was stored
    LATE = "late"  # its row went on without it
    AMBIGUOUS = "ambiguous"  # another series feeds its channel
    FUTURE = "future"  # it is dated far ahead
    REPLICA = "replica"  # the join follows another replica
    EXCESS_BUCKET = "excess_bucket"  # its histogram has too many buckets


class _Run(NamedTuple):
    """The rows since the last leap in time: the time of the first, and of the row before it."""

    start: int
    previous: int | None


@dataclass(slots=True)
class _Cursor:
    """How far a channel has got, and which series feeds it."""

    source: str
    time: int
    interval: int = ASSUMED_INTERVAL
    # The last running total, and what it is divided by: the time, or a count of observations.
    totals: tuple[float, float] | None = None

    def watched_value(self, kind: Kind, value: Any) -> float | None:
        """Turn the value at `time` into what is watched. Firsts and resets are missing."""
        total, divisor = value if kind is Kind.MEAN else (value, self.time)
        if total is None or divisor is None:
            return None
        if kind is Kind.GAUGE:
            return float(total)
        previous, self.totals = self.totals, (total, divisor)
        if previous is None:
            return None
        increase, span = total - previous[0], divisor - previous[1]
        if span <= 0 or (kind is Kind.COUNTER and increase < 0):
            return None
        ratio: float = increase / (span / 1e9 if kind is Kind.COUNTER else span)
        return ratio if math.isfinite(ratio) else None


@dataclass(slots=True)
class Alignment:
    """The rows of a joined stream that still lack values.

    Each series arrives in order, so a row is ready once every channel has reached or passed its
    time. Until then it waits, up to a deadline.

    Attributes:
        step: Times are rounded down to a multiple of this many nanoseconds.
        cursors: One for each channel, or None for a channel not yet heard from.
        pending: From a row's time to its deadline and its values.
        released: The time of the last row that was released.
        replica: The one that is followed, if the sender has several.
        deltas: The channels for which no sample means zero.
        ahead: The time of a row in the future that was refused, if none was taken since.
        sum_starts: By channel, the start time that came with its last running total.
        run: Where to go back from, should the last leap prove to be a wrong date.
    """

    step: int
    cursors: list[_Cursor | None]
    pending: dict[int, tuple[float, list[float | None]]] = field(default_factory=dict)
    released: int | None = None
    replica: str = ""
    deltas: list[int] = field(default_factory=list)
    ahead: int | None = None
    sum_starts: dict[int, int] = field(default_factory=dict)
    run: _Run | None = None

    @classmethod
    def empty(cls, channels: int, step: int) -> Self:
        return cls(step, [None] * channels)

    def add(
        self, samples: Iterable[MemberSample], deadline: float, failover: int = 0
    ) -> list[tuple[Skip, int]]:
        """New rows wait until `deadline`, which also stands for the server's clock.

        `failover` is `replica_failover` in nanoseconds. Returns why each skipped sample is, and its
        row's time.
        """
        skipped, horizon = [], round(deadline * 1e9) + MAX_CLOCK_SKEW
        for source, time, value, start in samples:
            row_time = self._row_time(time)
            skipped += [(Skip.FUTURE, each) for each in self._undo_leap(time, horizon)]
            skip = self._check_clock(time, horizon) or self._check_replica(source, time, failover)
            run = self._run_after(source.channel, time, horizon)
            cursor = skip or self._advance(source, time)
            if isinstance(cursor, Skip):
                skipped.append((cursor, row_time))
                continue
            self.run = run
            if start and source.kind is not Kind.GAUGE:
                self._note_sum_start(source, cursor, start)
            watched = cursor.watched_value(source.kind, value)
            if self.released is not None and row_time <= self.released:
                skipped.append((Skip.LATE, row_time))
                continue
            if row_time not in self.pending:
                self.pending[row_time] = (deadline, [None] * len(self.cursors))
            self.pending[row_time][1][source.channel] = watched
            if source.is_delta and source.channel not in self.deltas:
                self.deltas.append(source.channel)
        return skipped

    def release(self, now: float = -math.inf) -> list[Row]:
        """Give up the rows that are ready, or are overdue at `now`, with all before them."""
        times = sorted(self.pending)
        reached = min(cursor.time if cursor else -math.inf for cursor in self.cursors)
        count = max(0, len(times) - MAX_PENDING_ROWS)
        for position, time in enumerate(times, start=1):
            if time <= reached or self.pending[time][0] <= now:
                count = max(count, position)
        rows = [(time, self.pending.pop(time)[1]) for time in times[:count]]
        if self.deltas:
            rows = self._with_zeros(rows)
        if count:
            self.released = times[count - 1]
        return rows

    def next_deadline(self) -> float | None:
        return min((deadline for deadline, _ in self.pending.values()), default=None)

    def to_json(self) -> dict[str, Any]:
        """The state, for orjson. It is a stored format."""
        return {
            "cursors": self.cursors,
            "pending": [(time, *row) for time, row in self.pending.items()],
            "released": self.released,
            "replica": self.replica,
            "deltas": self.deltas,
            "ahead": self.ahead,
            "sum_starts": list(self.sum_starts.items()),
            "run": self.run and list(self.run),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.cursors = [cursor and _Cursor(**cursor) for cursor in saved["cursors"]]
        self.pending = {time: (deadline, values) for time, deadline, values in saved["pending"]}
        self.released = saved["released"]
        self.replica, self.deltas = saved.get("replica", ""), saved.get("deltas", [])
        self.ahead = saved.get("ahead")
        self.sum_starts = dict(saved.get("sum_starts", ()))
        if run := saved.get("run"):
            self.run = _Run(*run)
        elif latest := self._latest():  # format 1 did not record it
            self.run = _Run(self._row_time(latest.time), None)

    def _row_time(self, time: int) -> int:
        return time - time % self.step

    def _advance(self, source: Source, time: int) -> _Cursor | Skip:
        cursor, row_time = self.cursors[source.channel], self._row_time(time)
        if cursor is not None and cursor.source == source.id:
            if row_time <= cursor.time:
                is_known = row_time == self._row_time(cursor.time) or row_time in self.pending
                return Skip.DUPLICATE if is_known else Skip.PASSED
            cursor.time, cursor.interval, self.ahead = time, time - cursor.time, None
            return cursor
        if cursor is not None:
            max_silence = _INTERVALS_TO_LOSE_CHANNEL * max(cursor.interval, self.step)
            if time <= cursor.time + max_silence:
                return Skip.AMBIGUOUS
        cursor = self.cursors[source.channel] = _Cursor(source.id, time)
        return cursor

    def _note_sum_start(self, source: Source, cursor: _Cursor, start: int) -> None:
        """Count from zero if the running total began again. `cursor` is at the new sample."""
        last_start = self.sum_starts.get(source.channel, 0)
        last_time = cursor.time - cursor.interval
        if cursor.totals and is_restart(start, cursor.time, last_start, last_time):
            cursor.totals = (0, start if source.kind is Kind.COUNTER else 0)
        self.sum_starts[source.channel] = start

    def _latest(self) -> _Cursor | None:
        return max(filter(None, self.cursors), key=attrgetter("time"), default=None)

    def _check_replica(self, source: Source, time: int, failover: int) -> Skip | None:
        """All channels follow one replica, since two do not scrape at the same times."""
        if not source.replica or source.replica == self.replica:
            return None
        latest = self._latest() if self.replica else None
        if latest and not may_take_over(time, latest.time, latest.interval, failover):
            return Skip.REPLICA
        self.replica = source.replica
        return None

    def _check_clock(self, time: int, horizon: int) -> Skip | None:
        """Refuse a lone leap into the future. Rows that go on there are for the stream to judge."""
        latest = self._latest() if time > horizon else None
        if latest and latest.time <= horizon and self._leaps_from(latest, time, horizon):
            goes_on = self.ahead is not None and self._row_time(time) > self.ahead
            if not goes_on:
                self.ahead = self._row_time(time)
                return Skip.FUTURE
        return None

    def _leaps_from(self, latest: _Cursor, time: int, horizon: int) -> bool:
        return is_leap(latest.time, time, horizon, max(latest.interval, self.step))

    def _run_after(self, channel: int, time: int, horizon: int) -> _Run | None:
        """What `run` becomes if this sample is taken."""
        own = self.cursors[channel]
        if own and time - own.time <= MAX_CLOCK_SKEW:  # no leap is this short
            return self.run
        if (latest := self._latest()) is None:
            return _Run(self._row_time(time), None)
        if self._leaps_from(latest, time, horizon):
            return _Run(self._row_time(time), self._row_time(latest.time))
        return self.run

    def _is_run_misdated(self, time: int, horizon: int) -> bool:
        """Whether a sample at `time` goes on from before the last leap, and is not just resent."""
        if not (self.run and time < self.run.start and (latest := self._latest())):
            return False
        start, previous = self.run
        if not is_leap(time, start, horizon, self.step):
            return False
        follows_previous = previous is not None and self._row_time(time) > previous
        if time <= horizon < start:
            return follows_previous or previous is None or previous > horizon
        is_lone_row = self._row_time(latest.time) == start
        return is_lone_row and follows_previous

    def _undo_leap(self, time: int, horizon: int) -> list[int]:
        """Go back to `time` if the run is misdated. Returns the times of the rows dropped."""
        if not (self.run and self._is_run_misdated(time, horizon)):
            return []
        first_wrong = min(self.run.start, horizon + 1) if time <= horizon else self.run.start
        self.cursors = [each if each and each.time < first_wrong else None for each in self.cursors]
        dropped = [each for each in self.pending if each >= first_wrong]
        self.pending = {each: row for each, row in self.pending.items() if each < first_wrong}
        if self.released is not None and self.released >= first_wrong:
            self.released = None
        self.run = _Run(self._row_time(time), None)
        return dropped

    def _with_zeros(self, rows: list[Row]) -> list[Row]:
        """Put zeros for the deltas that were left out, and a row for each step with none."""
        filled: list[Row] = []
        last, room = self.released, MAX_ZEROS_PER_BATCH
        all_are_deltas = len(self.deltas) == len(self.cursors)
        for time, values in rows:
            if all_are_deltas and self.step > 1 and last is not None:
                idle = skipped_times(last, time - self.step, self.step, room)
                filled += [(each, [0.0] * len(values)) for each in idle]
                room -= len(idle)
            for channel in self.deltas:
                values[channel] = values[channel] or 0.0
            filled.append((time, values))
            last = time
        return filled
