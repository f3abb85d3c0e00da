"""Plays the scenarios into the ingest path, in step with the clock.

A point's value follows from its timestamp alone. So every worker may run this: what one has
sent, the others send as duplicates.
"""

import asyncio
import time
from contextlib import suppress

import numpy as np

import shiftwatch as sw
from shiftwatch_service.demo.scenarios import CYCLE, SCENARIOS, Scenario
from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Batch, Template
from shiftwatch_service.ingest.ingestor import Ingestor

TICK_NANOSECONDS = 100_000_000
_PAUSE_SECONDS = 0.5


async def run(ingestor: Ingestor) -> None:
    sent = 0
    while True:
        now = time.time_ns() // TICK_NANOSECONDS
        if now > sent:
            batches = [_batch(s, max(sent, first_tick(s, now)), now) for s in SCENARIOS]
            # While the store is down, the same points are offered again.
            with suppress(Problem):
                await ingestor.ingest(batches, protocol="demo")
                sent = now
        await asyncio.sleep(_PAUSE_SECONDS)


def first_tick(scenario: Scenario, now: int) -> int:
    """Go back a cycle or more, which fills the charts and puts changes in the feed at once."""
    return now - CYCLE - (now - scenario.calm) % CYCLE


def _batch(scenario: Scenario, start: int, stop: int) -> Batch:
    times = (np.arange(start, stop) * TICK_NANOSECONDS).view("datetime64[ns]")
    names = scenario.channels
    # The stories repeat, and would soon be too routine to report.
    settings = sw.Settings(
        dim=len(names), channels=names, counter=scenario.counter, report_routine=True
    )
    template = Template(settings, {"source": "demo", **scenario.labels})
    return Batch.from_arrays(
        scenario.stream, scenario.values(start, stop), times, template=template
    )
