"""Making room at `max_streams`, by deleting streams long silent for their interval."""

import asyncio
import logging
import time

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.ingest.upkeep.staleness import latest_points, longest_gap
from shiftwatch_service.store.streams import RecentRows
from shiftwatch_service.telemetry import metrics

log = logging.getLogger(__name__)

_SILENT_INTERVALS = 10
# A stream with no two distinct times shows no interval. It may be that of a daily job.
_SILENCE_WITHOUT_INTERVAL = 2 * 86_400
# A search reads every head, so there are only this many in each `stream_min_silence`.
_SEARCHES_PER_MIN_SILENCE = 10
_MAX_FOUND = 20_000  # a search stops here, and the next goes on with the following partition
_SECONDS_BETWEEN_LOG_LINES = 60


class Evictor:
    def __init__(self, streams: Streams, settings: ServiceSettings) -> None:
        self._streams = streams
        self._is_enabled = bool(settings.stream_idle_expiry)
        self._min_silence = settings.stream_min_silence.total_seconds()
        self._partitions = list(range(settings.partitions))
        self._lock = asyncio.Lock()
        self._ended: list[tuple[str, float]] = []  # ids and when written, the longest silent last
        self._next_search = self._next_log_line = 0.0
        self._unlogged = 0

    async def make_room(self, wanted: int) -> int:
        """Delete up to so many streams, and return how many."""
        # No sender can be heard while the service or Redis is down. Let them come back first.
        if not self._is_enabled or self._streams.seconds_available < self._min_silence:
            return 0
        deleted = 0
        async with self._lock:
            while deleted < wanted and (self._ended or await self._search()):
                count = wanted - deleted
                self._ended, chosen = self._ended[:-count], self._ended[-count:]
                deleted += await self._streams.delete_idle(dict(chosen))
        self._report(deleted)
        return deleted

    async def _search(self) -> bool:
        if time.monotonic() < self._next_search:
            return False
        now, found = time.time(), []
        for partition in self._partitions.copy():
            idle = await self._streams.idle([partition], now - self._min_silence)
            for stream, recent in (await latest_points(self._streams, idle)).items():
                written = recent.head.written
                if now > max(written + _silence_allowed(recent), recent.head.live_until):
                    found.append((written, stream))
            self._partitions.append(self._partitions.pop(0))
            if len(found) >= _MAX_FOUND:
                break
        else:
            self._next_search = time.monotonic() + self._min_silence / _SEARCHES_PER_MIN_SILENCE
        self._ended = [(stream, written) for written, stream in sorted(found, reverse=True)]
        return bool(found)

    def _report(self, deleted: int) -> None:
        metrics.EVICTED_STREAMS.inc(deleted)
        self._unlogged += deleted
        if self._unlogged and time.monotonic() >= self._next_log_line:
            log.warning(
                "Silent streams were deleted to make room", extra={"streams": self._unlogged}
            )
            self._next_log_line, self._unlogged = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES, 0


def _silence_allowed(recent: RecentRows) -> float:
    """In seconds."""
    return _SILENT_INTERVALS * longest_gap(recent) or _SILENCE_WITHOUT_INTERVAL
