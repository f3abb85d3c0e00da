"""Expiring idle streams and old events."""

import asyncio
import logging
import math
import time
from contextlib import suppress

from shiftwatch_service.problems import Problem
from shiftwatch_service.runtime import Service
from shiftwatch_service.store.outbox import Outbox

log = logging.getLogger(__name__)


async def sweep_forever(service: Service, outbox: Outbox) -> None:
    """Every worker runs this, and for each partition one of them does the work.

    The first sweep waits a whole interval, so that after a long outage senders come back first.
    """
    interval = service.settings.sweep_interval.total_seconds()
    keys = service.database.keys
    while True:
        await asyncio.sleep(interval)
        for partition in range(keys.partitions):
            with suppress(Problem):  # the store has logged it, and the next sweep will do
                if await service.database.take_lease(keys.sweep_lease(partition), 0.9 * interval):
                    await _expire_streams(service, partition)
                    await _expire_events(service, outbox, partition)


async def _expire_streams(service: Service, partition: int) -> None:
    idle = service.settings.stream_idle_expiry.total_seconds()
    if idle and (count := await service.streams.delete_idle(partition, time.time() - idle)):
        log.info("Idle streams expired", extra={"streams": count, "partition": partition})


async def _expire_events(service: Service, outbox: Outbox, partition: int) -> None:
    settings = service.settings
    keep = math.ceil(settings.max_events / settings.partitions)
    age = settings.event_retention.total_seconds()
    before_ms = int(1000 * (time.time() - age)) if age else 0
    while cut := await service.events.unindex_oldest(partition, keep, before_ms):
        await outbox.trim(partition, str(cut))
