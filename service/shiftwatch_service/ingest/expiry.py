"""Expiring idle streams, and freeing the memory that they took."""

import asyncio
import ctypes
import logging
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta

from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.streams import StreamStore

log = logging.getLogger(__name__)

# glibc keeps freed memory unless it is asked to give it back.
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


async def expire_streams(store: StreamStore, idle_expiry: timedelta, partition: int) -> None:
    idle = idle_expiry.total_seconds()
    if idle and (count := await store.delete_idle(partition, time.time() - idle)):
        log.info("Idle streams expired", extra={"streams": count, "partition": partition})


async def release_memory_forever(
    ingestor: Ingestor, interval: float, on_deleted: Callable[[set[str]], None]
) -> None:
    """Whichever worker deleted a stream, each must drop its own copy, and tell `on_deleted`."""
    while True:
        await asyncio.sleep(interval)
        with suppress(StoreError):  # the store has logged it
            if deleted := await ingestor.forget_deleted(idle_seconds=interval):
                on_deleted(deleted)
        if _malloc_trim:
            await asyncio.to_thread(_malloc_trim, 0)
