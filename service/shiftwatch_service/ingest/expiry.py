"""Expiring idle streams."""

import logging
import time
from datetime import timedelta

from shiftwatch_service.store.streams import StreamStore

log = logging.getLogger(__name__)


async def expire_streams(store: StreamStore, idle_expiry: timedelta, partition: int) -> None:
    idle = idle_expiry.total_seconds()
    if idle and (count := await store.delete_idle(partition, time.time() - idle)):
        log.info("Idle streams expired", extra={"streams": count, "partition": partition})
