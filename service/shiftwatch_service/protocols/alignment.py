"""Lining up the samples of several series into the rows of one stream.

This is a pure state machine: the same calls give the same rows. Workers rely on that, as each
replays a join's log for itself.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self, TypeAlias

from shiftwatch_service.protocols.samples import Kind

# Unix nanoseconds, and one value for each channel. None is a missing value.
Row: TypeAlias = tuple[int, list[float | None]]

# Past this, the oldest rows go on without their absent members, however briefly they have waited.
MAX_PENDING_ROWS = 10_000

# A series loses its channel to another once it has missed this many of its own intervals. Until
# its second sample shows that interval, it is taken to be a minute.
_INTERVALS_TO_LOSE_CHANNEL = 2
_ASSUMED_INTERVAL = 60 * 10**9


class Skip(StrEnum):
    """Why a sample is in no row."""

    DUPLICATE = "duplicate"  # its channel has a value for this time, or for a later one
    LATE = "late"  # its row went on without it
    AMBIGUOUS = "ambiguous"  # another series feeds its channel


@dataclass(slots=True)
class _Cursor:
    """How far a channel has got, and which series feeds it."""

    source: str
    time: int
    interval: int = _ASSUMED_INTERVAL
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
    """

    step: int
    cursors: list[_Cursor | None]
    pending: dict[int, tuple[float, list[float | None]]] = field(default_factory=dict)
    released: int | None = None

    @classmethod
    def empty(cls, channels: int, step: int) -> Self:
        return cls(step, [None] * channels)

    def add(
        self,
        channel: int,
        source: str,
        kind: Kind,
        samples: Iterable[tuple[int, Any]],
        deadline: float,
    ) -> list[Skip]:
        """Take samples of the series `source`, oldest first. New rows wait until `deadline`."""
        skipped = []
        for time, value in samples:
            cursor = self._advance(channel, source, time)
            if isinstance(cursor, Skip):
                skipped.append(cursor)
                continue
            watched = cursor.watched_value(kind, value)
            row_time = self._row_time(time)
            if self.released is not None and row_time <= self.released:
                skipped.append(Skip.LATE)
                continue
            if row_time not in self.pending:
                self.pending[row_time] = (deadline, [None] * len(self.cursors))
            self.pending[row_time][1][channel] = watched
        return skipped

    def release(self, now: float = -math.inf) -> list[Row]:
        """Give up the rows that are ready, or are overdue at `now`, with all before them."""
        times = sorted(self.pending)
        reached = min(cursor.time if cursor else -math.inf for cursor in self.cursors)
        count = max(0, len(times) - MAX_PENDING_ROWS)
        for position, time in enumerate(times, start=1):
            if time <= reached or self.pending[time][0] <= now:
                count = max(count, position)
        if count:
            self.released = times[count - 1]
        return [(time, self.pending.pop(time)[1]) for time in times[:count]]

    def next_deadline(self) -> float | None:
        return min((deadline for deadline, _ in self.pending.values()), default=None)

    def to_json(self) -> dict[str, Any]:
        """The state, for orjson. It is a stored format."""
        return {
            "cursors": self.cursors,
            "pending": [(time, *row) for time, row in self.pending.items()],
            "released": self.released,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.cursors = [cursor and _Cursor(**cursor) for cursor in saved["cursors"]]
        self.pending = {time: (deadline, values) for time, deadline, values in saved["pending"]}
        self.released = saved["released"]

    def _row_time(self, time: int) -> int:
        return time - time % self.step

    def _advance(self, channel: int, source: str, time: int) -> _Cursor | Skip:
        cursor = self.cursors[channel]
        if cursor is not None and cursor.source == source:
            if self._row_time(time) <= cursor.time:
                return Skip.DUPLICATE
            cursor.time, cursor.interval = time, time - cursor.time
            return cursor
        if cursor is not None:
            max_silence = _INTERVALS_TO_LOSE_CHANNEL * max(cursor.interval, self.step)
            if time <= cursor.time + max_silence:
                return Skip.AMBIGUOUS
        cursor = self.cursors[channel] = _Cursor(source, time)
        return cursor
