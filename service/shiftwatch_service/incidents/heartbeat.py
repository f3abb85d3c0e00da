"""A made-up outage that goes the way of a real one, to show that a real one would page.

It is a new stream each time, which is deleted at once. So it also stops at the limit on streams.
"""

import asyncio
import logging
import time
from contextlib import suppress

import numpy as np

import shiftwatch as sw
from shiftwatch_service.ingest.batches import Batch, Template
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.heartbeats import HeartbeatStore
from shiftwatch_service.store.turns import Turns

log = logging.getLogger(__name__)

HEARTBEAT_STREAM = "shiftwatch:heartbeat:5f3c9a1e"  # no sender's id, by chance
# The outage is long enough for an excursion, and too short for an event.
_VALUES = np.array([[100.0], [101.0]] * 32 + [[1e6]] * 2)
# It is the same test on every day, whatever the installation's holidays.
_TEMPLATE = Template(sw.Settings(), tuning={"holidays": None})


async def beat_forever(ingestor: Ingestor, database: Database, interval: float) -> None:
    turns, store = Turns(database), HeartbeatStore(database)
    while True:
        await asyncio.sleep(interval)
        with suppress(StoreError):  # the store has logged it
            if await turns.take("heartbeat", 0.9 * interval):
                await beat(ingestor, store)


async def beat(ingestor: Ingestor, store: HeartbeatStore) -> None:
    now = time.time()
    times = np.datetime64(int(now), "s") - np.arange(len(_VALUES))[::-1]
    batch = Batch.from_arrays(HEARTBEAT_STREAM, _VALUES, times.astype("M8[ns]"), None, _TEMPLATE)
    if refusal := await ingestor.probe(batch):
        log.error("The heartbeat was refused", extra={"cause": refusal})
    await store.note(now, refusal)
