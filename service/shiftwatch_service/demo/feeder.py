"""Plays the demo's story as Prometheus would send it, in step with the clock.

A sample's value follows from its timestamp and from when the deploy began, on which the workers
agree. So every worker may run this: what one has sent, the others send as duplicates.
"""

import asyncio
import time
from contextlib import suppress

from shiftwatch_service.demo.scenarios import Labels, samples
from shiftwatch_service.errors import Problem
from shiftwatch_service.protocols.receiver import SampleReceiver
from shiftwatch_service.protocols.remote_write import series_of
from shiftwatch_service.protocols.samples import Samples, Series
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError

# The demo opens this many seconds into the deploy, after so many quiet ones.
FAULT_AGE, QUIET_SECONDS = 60, 900
# A start within this many seconds of another goes on with its story.
_SAME_STORY_SECONDS = 900
_PAUSE_SECONDS = 0.5
_TICKS_AT_ONCE = 60


async def run(receiver: SampleReceiver, database: Database) -> None:
    onset, sent = 0, -QUIET_SECONDS
    while True:
        # While the store is down, the same samples are offered again.
        with suppress(StoreError, Problem):
            began = int(time.time()) - FAULT_AGE
            onset = onset or await database.agree("demo", began, _SAME_STORY_SECONDS)
            while (stop := min(int(time.time()) + 1 - onset, sent + _TICKS_AT_ONCE)) > sent:
                await _send(receiver, range(sent, stop), onset)
                sent = stop
        await asyncio.sleep(_PAUSE_SECONDS)


async def _send(receiver: SampleReceiver, ticks: range, onset: int) -> None:
    found = [
        (labels, (onset + tick) * 10**9, value)
        for labels, tick, value in samples(ticks.start, ticks.stop)
    ]
    await receiver.receive("demo", lambda _: Samples.collect(found, len(found)), _describe, 0)


def _describe(labels: Labels) -> Series:
    return series_of(dict(labels))
