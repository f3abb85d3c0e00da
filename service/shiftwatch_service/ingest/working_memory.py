"""A bound on the memory of the streams that are being opened, which the cache does not hold yet."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict, replace
from functools import lru_cache

import shiftwatch as sw
from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.ingest.cached_stream import OVERHEAD_BYTES, CachedStream
from shiftwatch_service.store.records import SINGLE_ROW

# One attempt opens, or writes the checkpoints of, streams of about this size in all.
_BYTES_PER_ATTEMPT = 8 * 2**20
_MIN_BYTES, _MAX_BYTES = 2 * _BYTES_PER_ATTEMPT, 256 * 2**20
_SHARE_OF_CACHE = 8


class WorkingMemory:
    def __init__(self, cache_bytes: int) -> None:
        self._free = self._limit = min(max(cache_bytes // _SHARE_OF_CACHE, _MIN_BYTES), _MAX_BYTES)
        self._queue = asyncio.Lock()
        self._released = asyncio.Event()

    @asynccontextmanager
    async def reserve(self, size: int) -> AsyncIterator[None]:
        """Wait, in the order of arrival, until so many bytes are free."""
        if size := min(size, self._limit):
            async with self._queue:
                while size > self._free:
                    self._released.clear()
                    await self._released.wait()
                self._free -= size
        try:
            yield
        finally:
            self._free += size
            self._released.set()


def batches_that_fit(batches: Sequence[Batch], cached: Sequence[CachedStream | None]) -> int:
    """How many of the batches one attempt may take. It is at least one."""
    if all(cached) and max([len(batch.rows) for batch in batches]) <= SINGLE_ROW.size:
        return len(batches)  # only a few of these write a checkpoint
    total = 0
    for count, (batch, stream) in enumerate(zip(batches, cached, strict=True)):
        if stream is None:
            total += expected_bytes(batch)
        elif batch.points > 1:
            total += stream.nbytes
        if total > _BYTES_PER_ATTEMPT:
            return max(count, 1)
    return len(batches)


def expected_bytes(batch: Batch) -> int:
    """The memory that a batch's stream takes, if it has the settings that the batch would give."""
    return _stream_bytes(batch.template.settings if batch.template else batch.dim)


@lru_cache(maxsize=4096)
def _stream_bytes(settings: sw.Settings | int) -> int:
    if isinstance(settings, int):
        return sw.Detector(settings).nbytes + OVERHEAD_BYTES
    if settings.channels:  # each metric has its own names, and they make no difference
        return _stream_bytes(replace(settings, channels=None))
    return sw.Detector(**asdict(settings)).nbytes + OVERHEAD_BYTES
