"""Writing checkpoints as a worker stops, so that the next has no points to replay."""

import asyncio
import logging
import time
from contextlib import suppress
from operator import attrgetter

from shiftwatch_service.ingest.cache import StreamCache
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.streams import StreamStore

log = logging.getLogger(__name__)

_BYTES_PER_COMMIT = 4 * 2**20  # of detectors, before they are compressed


async def write_checkpoints(cache: StreamCache, store: StreamStore, seconds: float) -> None:
    """Those with the most points to replay go first. Nothing is lost if some are left."""
    deadline, written = time.monotonic() + seconds, 0
    streams = [stream for stream in cache.streams() if stream.points_to_replay]
    streams.sort(key=attrgetter("points_to_replay"))
    cache.take_all([stream.address.id.decode() for stream in streams])
    wanted = len(streams)
    with suppress(StoreError, TimeoutError):
        async with asyncio.timeout(deadline - time.monotonic()):
            while streams:
                writes, size = [], 0
                while streams and size < _BYTES_PER_COMMIT:
                    size += streams[-1].nbytes
                    writes.append(streams.pop().checkpoint())
                written += len(writes) - len(await store.commit(writes))
    if wanted:
        log.info("Wrote checkpoints", extra={"streams": written, "left": wanted - written})
