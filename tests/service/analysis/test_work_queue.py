import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from shiftwatch_service.analysis.work_queue import MAX_REQUESTS, WorkQueue
from shiftwatch_service.api import analysis_requests
from shiftwatch_service.errors import Problem


@pytest.fixture
def release():
    event = threading.Event()
    yield event
    event.set()


def test_ingestion_goes_on_while_a_test_is_computed(client, monkeypatch, release):
    started, compute = threading.Event(), analysis_requests.normality

    def slowly(body, settings):
        started.set()
        release.wait(120)
        return compute(body, settings)

    monkeypatch.setattr(analysis_requests, "normality", slowly)
    with ThreadPoolExecutor(1) as pool:
        heavy = pool.submit(client.post, "/v1/tests/normality", json={"x": [1, 2, 3, 5, 8]})
        assert started.wait(60)
        assert client.post("/v1/streams/s/points", json={"values": [1]}).json()["accepted"] == 1
        assert not heavy.done()
        release.set()
        assert heavy.result().status_code == 200


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("sizes", "room"), [([500], 100), ([60, 40], 100), ([0] * MAX_REQUESTS, 9)]
)
async def test_a_full_queue_refuses_and_then_recovers(release, sizes, room):
    queue = WorkQueue(room, max_wait_seconds=120)
    admitted = asyncio.gather(*(queue.run(release.wait, size) for size in sizes))
    await asyncio.sleep(0)
    with pytest.raises(Problem) as refusal:
        await queue.run(release.wait, 1)
    assert (refusal.value.status, refusal.value.headers) == (503, {"Retry-After": "1"})
    release.set()
    assert await admitted == [True] * len(sizes)
    assert await queue.run(release.wait, 1)


@pytest.mark.anyio
async def test_a_job_that_waits_too_long_never_runs_but_a_running_one_ends(release):
    queue, ran = WorkQueue(100, max_wait_seconds=0.5), []
    running = asyncio.create_task(queue.run(release.wait, 1))
    await asyncio.sleep(0)
    with pytest.raises(Problem, match="retry shortly"):
        await queue.run(lambda: ran.append("late"), 1)
    release.set()
    assert await running
    await queue.run(lambda: ran.append("next"), 1)
    assert ran == ["next"]
