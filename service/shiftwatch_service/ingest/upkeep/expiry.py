"""Expiring idle streams."""

import logging
import time
from datetime import timedelta

from shiftwatch_service.ingest.streams import Streams

log = logging.getLogger(__name__)


async def expire_streams(streams: Streams, idle_expiry: timedelta, partition: int) -> None:
    if not (seconds := idle_expiry.total_seconds()):
        return
    if count := await streams.delete_idle(await streams.idle([partition], time.time() - seconds)):
        log.info("Idle streams expired", extra={"streams": count, "partition": partition})
