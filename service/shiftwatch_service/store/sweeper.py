"""Periodic maintenance, which one worker does for each partition."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError


async def sweep_forever(
    database: Database, interval: float, *tasks: Callable[[int], Awaitable[None]]
) -> None:
    """Call each task with the partitions whose lease this worker wins, every `interval` seconds.

    The first sweep waits a whole interval, so that after a long outage senders come back first.
    """
    keys = database.keys
    while True:
        await asyncio.sleep(interval)
        for partition in range(keys.partitions):
            with suppress(StoreError):  # the store has logged it, and the next sweep will do
                if await database.take_lease(keys.sweep_lease(partition), 0.9 * interval):
                    for task in tasks:
                        await task(partition)
