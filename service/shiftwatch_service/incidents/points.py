"""Read the recent points of the series in an incident."""

from collections.abc import Iterable, Sequence

import numpy as np

from shiftwatch._interface.incidents import Evidence, Points, points_read
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.packing.heads import Head
from shiftwatch_service.store.records import decode_points
from shiftwatch_service.store.streams import RecentRows

# A check reads this many intervals more than it needs, for gaps and for a counter's first reading.
_SPARE_POINTS = 22
# A series that has had no write for this many intervals, and seconds, is not waited for.
_LIVE_POINTS, _LIVE_SECONDS = 3, 30
_EARLIEST = -(2**63)


class RecentPoints:
    """The points that one group's checks need in one round, fetched when first wanted."""

    def __init__(self, store: Streams) -> None:
        self._store = store
        self._rows: dict[str, RecentRows | None] = {}
        self._heads: dict[str, Head | None] = {}

    async def fetch_heads(self, changes: Iterable[Evidence]) -> None:
        """Get enough for `last_written` and `reached`, which costs much less than `fetch`."""
        if wanted := list({each.series for each in changes} - self._heads.keys()):
            self._heads |= dict.fromkeys(wanted) | await self._store.heads(wanted)

    async def fetch(self, changes: Iterable[Evidence], time: float) -> None:
        """Get what a check at a time needs, and all that has come since."""
        wanted = {
            each.series: time - (points_read(each) + _SPARE_POINTS) * each.interval
            for each in changes
            if each.series not in self._rows
        }
        found = await _rows_since(self._store, wanted)
        self._rows |= dict.fromkeys(wanted) | found
        self._heads |= dict.fromkeys(wanted) | {name: rows.head for name, rows in found.items()}

    def read(self, change: Evidence) -> Points:
        return points_of(self._rows[change.series], change.channel)

    def last_written(self, changes: Iterable[Evidence]) -> list[float]:
        """By our clock, for those of the series that still exist."""
        return [head.written for each in changes if (head := self._heads[each.series])]

    def reached(self, changes: Iterable[Evidence], now: float) -> float:
        """The time that all of the series have reached, leaving out any that have stopped."""
        live: list[float] = []
        stopped = [-np.inf]
        for each in changes:
            if head := self._heads[each.series]:
                is_live = now - head.written < max(_LIVE_POINTS * each.interval, _LIVE_SECONDS)
                # A scrape's time may be a little early, and still be that of the check.
                (live if is_live else stopped).append(head.last_time / 1e9 + each.interval / 2)
        return min(live) if live else max(stopped)


async def points_since(
    store: Streams, changes: Sequence[Evidence], times: dict[str, float]
) -> list[Points]:
    """Each change's series, at least as far back as its time in `times` if that is still held."""
    found = await _rows_since(store, times)
    return [points_of(found.get(each.series), each.channel) for each in changes]


async def _rows_since(store: Streams, times: dict[str, float]) -> dict[str, RecentRows]:
    return await store.since(
        {name: max(int(time * 1e9), _EARLIEST) for name, time in times.items()}
    )


def points_of(rows: RecentRows | None, channel: int) -> Points:
    if rows is None or channel >= rows.head.dim:
        return Points(np.empty(0), np.empty(0))
    return points_in(rows.rows, rows.head.dim, channel)


def points_in(rows: bytes, dim: int, channel: int) -> Points:
    timestamps, values = decode_points(rows, dim)
    known = np.isfinite(values[:, channel])
    # Points that were sent by offset need not be in the order of their times.
    times = np.maximum.accumulate(timestamps.view(np.int64)[known]) / 1e9
    return Points(times, values[known, channel])
