"""Plays the demo's story into the ingest path, in step with the clock.

A point's value follows from its timestamp and from when the fault began, on which the workers
agree. So every worker may run this: what one has sent, the others send as duplicates.
"""

import asyncio
import time
from contextlib import suppress

import numpy as np

import shiftwatch as sw
from shiftwatch._wording.units import unit_code
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.demo.scenarios import METRICS, Metric
from shiftwatch_service.errors import UNAVAILABLE, Problem
from shiftwatch_service.ingest.batches import Batch, Template
from shiftwatch_service.ingest.detection import quantiles
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError

# The demo opens this many seconds into the fault, after so many quiet ones.
FAULT_AGE, QUIET_SECONDS = 60, 3 * 3600
# A start within this many seconds of another goes on with its story.
_SAME_STORY_SECONDS = 900
_PAUSE_SECONDS = 0.5


async def run(ingestor: Ingestor, database: Database) -> None:
    onset = sent = 0
    while True:
        now = int(time.time()) + 1
        # While the store is down, the same points are offered again.
        with suppress(StoreError):
            onset = onset or await database.agree("demo", now - FAULT_AGE, _SAME_STORY_SECONDS)
            if now > (start := max(sent, onset - QUIET_SECONDS)):
                batches = [_batch(metric, start, now, onset) for metric in METRICS]
                outcomes = await ingestor.ingest(batches, protocol="demo", replayed=True)
                if not any(isinstance(e, Problem) and e.code == UNAVAILABLE for e in outcomes):
                    sent = now
        await asyncio.sleep(_PAUSE_SECONDS)


def _batch(metric: Metric, start: int, stop: int, onset: int) -> Batch:
    is_histogram = metric.name.endswith(quantiles.NAME_SUFFIX)
    name = metric.name.removesuffix(quantiles.NAME_SUFFIX)
    channels, is_counter = quantiles.CHANNELS if is_histogram else (name,), name.endswith("_total")
    template = Template(
        sw.Settings(dim=len(channels), channels=channels, counter=is_counter),
        {NAME_LABEL: metric.name, "service": metric.service, "env": "demo"},
        units=(unit_code(name, is_rate=is_counter),) * len(channels),
        is_histogram=is_histogram,
    )
    times = np.arange(start, stop).astype("M8[s]").astype("M8[ns]")
    values = metric.values(start, stop, onset)
    return Batch.from_arrays(metric.stream, values, times, template=template)
