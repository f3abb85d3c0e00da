"""Detection leaves the event loop free."""

import asyncio
import threading
import time

import numpy as np
import pytest

from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.ingest.detection import feeding
from shiftwatch_service.ingest.detection.executor import Executor

pytestmark = pytest.mark.anyio


@pytest.mark.parametrize(
    ("shape", "on_the_loop"), [((1, 1), True), ((10_000, 1), False), ((1, 64), False)]
)
async def test_long_batches_and_wide_streams_get_a_thread(workers, monkeypatch, shape, on_the_loop):
    threads = []

    def find(*_):
        threads.append(threading.get_ident())
        return []

    monkeypatch.setattr(feeding, "findings_of_each", find)
    ingestor, values = await workers.start(), np.ones(shape)
    await ingestor.ingest([Batch.from_arrays("s", np.eye(2, shape[1]))], protocol="rest")
    threads.clear()
    await ingestor.ingest([Batch.from_arrays("s", values)], protocol="rest")
    assert (
        [thread == threading.get_ident() for thread in threads]
        == [on_the_loop] * len(threads)
        != []
    )


async def test_small_work_that_turns_out_slow_lets_others_in():
    order = []

    def slow_steps():
        for number in (1, 2, 3):
            time.sleep(0.01)
            order.append(number)
            yield

    asyncio.get_running_loop().call_soon(order.append, "other")
    await Executor().run(slow_steps(), work=3)
    assert order.index("other") <= 1
    assert [each for each in order if each != "other"] == [1, 2, 3]
