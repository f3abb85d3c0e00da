import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from shiftwatch_service.batch import work
from shiftwatch_service.batch.bench import MAX_REQUESTS, Bench
from shiftwatch_service.problems import Problem


@pytest.fixture
def release():
    event = threading.Event()
    yield event
    event.set()


def test_ingestion_goes_on_while_a_test_is_computed(client, monkeypatch, release):
    started, compute = threading.Event(), work.normality

    def slowly(body, settings):
        started.set()
        release.wait(120)
        return compute(body, settings)

    monkeypatch.setattr(work, "normality", slowly)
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
async def test_a_full_bench_refuses_and_then_recovers(release, sizes, room):
    bench = Bench(patience_seconds=120)
    admitted = asyncio.gather(*(bench.run(release.wait, size, room) for size in sizes))
    await asyncio.sleep(0)
    with pytest.raises(Problem) as refusal:
        await bench.run(release.wait, 1, room)
    assert (refusal.value.status, refusal.value.headers) == (503, {"Retry-After": "1"})
    release.set()
    assert await admitted == [True] * len(sizes)
    assert await bench.run(release.wait, 1, room)


@pytest.mark.anyio
async def test_a_job_that_waits_too_long_never_runs_but_a_running_one_ends(release):
    bench, ran = Bench(patience_seconds=0.5), []
    running = asyncio.create_task(bench.run(release.wait, 1, 100))
    await asyncio.sleep(0)
    with pytest.raises(Problem, match="retry shortly"):
        await bench.run(lambda: ran.append("late"), 1, 100)
    release.set()
    assert await running
    await bench.run(lambda: ran.append("next"), 1, 100)
    assert ran == ["next"]
