"""Expiring old events."""

import math
import time

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.store.events import EventLog
from shiftwatch_service.store.outbox import Outbox


async def expire_events(
    events: EventLog, outbox: Outbox, settings: ServiceSettings, partition: int
) -> None:
    keep = math.ceil(settings.max_events / settings.partitions)
    age = settings.event_retention.total_seconds()
    before_ms = int(1000 * (time.time() - age)) if age else 0
    while cut := await events.unindex_oldest(partition, keep, before_ms):
        await outbox.trim(partition, str(cut))
