"""Any worker can take any batch: neither its owner nor a cache changes a result."""

import asyncio
import itertools

import numpy as np
import orjson
import pytest

import shiftwatch as sw
from shiftwatch_service.ingest.batches import Batch, Template
from shiftwatch_service.store.streams import StreamStore
from tests.support.batches import logged, send, times
from tests.support.series import expected_events, stepped

pytestmark = pytest.mark.anyio


@pytest.mark.parametrize("offset", [True, False])
@pytest.mark.parametrize("settings", [{}, {"dim": 3}, {"method": "gpw", "dim": 2}, {"season": 24}])
async def test_batches_spread_over_workers_give_the_same_events(
    database, workers, offset, settings
):
    values, rng = stepped(2500, settings.get("dim", 1)), np.random.default_rng(1)
    running = [await workers.start(cache_bytes=size) for size in (10**9, 10**9, 1)]
    await running[0].configure("s", settings, None)
    first = 0
    while first < len(values):
        last = first + int(rng.choice([1, 1, 5, 40, 99, 100, 130]))
        resent = max(0, first - int(rng.choice([0, 0, 3])))
        if rng.random() < 0.3:
            await workers.take_over(running[rng.integers(3)])
        receipt = await send(running[rng.integers(3)], values, resent, last, offset=offset)
        assert (receipt.duplicates, receipt.next_offset) == (first - resent, min(last, len(values)))
        first = last
    assert await logged(database) == expected_events(values, **settings) != []


async def test_workers_that_race_keep_each_point_once(database, workers):
    values = stepped(1500)

    async def send_all(ingestor):
        return [await send(ingestor, values, at, at + 10) for at in range(0, 1500, 10)]

    receipts = await asyncio.gather(*[send_all(await workers.start()) for _ in range(3)])
    assert sum(receipt.accepted for receipt in itertools.chain(*receipts)) == 1500
    assert await logged(database) == expected_events(values)


async def test_concurrent_requests_to_one_worker_run_in_their_order(database, workers):
    ingestor, values = await workers.start(), stepped(9000)
    cuts = itertools.pairwise([0, 5000, 5001, 5002, 8000, 9000])
    receipts = await asyncio.gather(*(send(ingestor, values, *cut) for cut in cuts))
    assert [receipt.accepted for receipt in receipts] == [5000, 1, 1, 2998, 1000]
    assert await logged(database) == expected_events(values)


async def test_small_requests_that_share_a_round_keep_their_order_and_their_outcomes(workers):
    ingestor, values = await workers.start(), stepped(40)
    requests = [("a", 0, 10), ("b", 5, 10), ("a", 10, 30), ("c", 0, 7), ("a", 30, 31)]
    sends = (send(ingestor, values, *cut, stream=stream) for stream, *cut in requests)
    first, refusal, *others = await asyncio.gather(*sends)
    assert [each.accepted for each in (first, *others)] == [10, 20, 7, 1]
    assert refusal.code == "offset_gap"


async def test_one_call_serves_many_streams_each_with_its_own_outcome(database, workers):
    ingestor, point = await workers.start(max_streams=600), np.ones((1, 1))
    batches = [Batch.from_arrays(f"s{n}", point) for n in range(602)]
    batches += [Batch.from_arrays("s0", point), Batch.from_arrays("s1", np.ones((1, 2)))]
    outcomes = await ingestor.ingest(batches, protocol="rest")
    assert [outcome.next_offset for outcome in outcomes[:600]] == [1] * 600
    assert [outcome.code for outcome in outcomes[600:602]] == ["stream_limit"] * 2
    assert outcomes[602].next_offset == 2
    assert [outcome.code for outcome in outcomes[603:]] == ["invalid"]
    assert await StreamStore(database).count() == 600


async def test_concurrent_creations_stop_exactly_at_the_limit(database, workers):
    ingestor = await workers.start(max_streams=7)
    outcomes = await asyncio.gather(
        *(send(ingestor, stepped(1), 0, 1, stream=f"s{n}") for n in range(20))
    )
    assert sum(isinstance(outcome, Exception) for outcome in outcomes) == 13
    assert await StreamStore(database).count() == 7


async def test_new_tuning_applies_at_the_same_point_after_any_replay(database, workers):
    values, stamps = stepped(1700), times(1700)
    first, second = await workers.start(history=5000), await workers.start()
    await send(first, values, 0, 500)
    await second.configure("s", {"min_effect": 50}, None)
    await send(first, values, 500, 830)
    await (await workers.restart()).configure("s", {"min_effect": 0, "arl": 1000}, None)
    await send(await workers.restart(), values, 830, 840)
    await send(await workers.restart(), values, 840, 1700)

    detector = sw.Detector()
    changes = detector.update(values[:500], stamps[:500])
    detector.tune(min_effect=50)
    changes += detector.update(values[500:830], stamps[500:830])
    detector.tune(min_effect=0, arl=1000)
    changes += detector.update(values[830:], stamps[830:])
    assert await logged(database) == [change.to_dict() for change in changes]
    assert await logged(database) != expected_events(values)


async def test_an_edited_template_retunes_once_and_leaves_a_later_put_alone(workers):
    values, ingestor = stepped(10), await workers.start()

    async def arl_after(at, **tuning):
        template = Template(sw.Settings(**tuning), tuning=tuning)
        await send(ingestor, values, at, at + 1, template=template)
        [overview] = await ingestor.streams.overviews(["s"])
        return orjson.loads(overview.definition)["settings"]["arl"]

    assert [await arl_after(0, arl=1000), await arl_after(1, arl=2000)] == [1000, 2000]
    await ingestor.configure("s", {"arl": 3000}, None)
    assert await arl_after(2, arl=2000) == 3000
    assert await arl_after(3) == sw.Settings().arl


@pytest.mark.parametrize("dim", [1, 2])
async def test_a_stream_made_again_is_not_mistaken_for_the_cached_one(database, workers, dim):
    stale, other = await workers.start(), await workers.start()
    old, new = stepped(450, seed=1), stepped(900, dim, seed=2)
    await send(stale, old, 0, 450)
    await workers.take_over(other)
    await other.streams.delete("s")
    await send(other, new, 0, 450)
    await workers.take_over(stale)
    assert (await send(stale, new, 450, 900)).accepted == 450
    assert await logged(database, "s") == expected_events(new)


async def test_a_cached_stream_that_was_deleted_is_not_said_to_have_the_points(workers):
    stale, values = await workers.start(), stepped(5)
    await send(stale, values, 0, 5)
    await workers.take_over(other := await workers.start())
    await other.streams.delete("s")
    assert (await send(stale, values, 0, 5)).accepted == 5


@pytest.mark.parametrize("further", [0, 20])
async def test_a_past_that_redis_lost_is_not_built_upon(database, workers, redis_server, further):
    stale, values = await workers.start(), stepped(900)
    await send(stale, values, 0, 300)
    pattern = f"{database.keys.prefix}:{{*"
    with redis_server.client() as redis:
        saved = {key: redis.dump(key) for key in redis.keys(pattern)}
        await send(stale, values + 3, 300, 303)
        redis.delete(*redis.keys(pattern))
        for key, dump in saved.items():  # as after a failover to a replica that was behind
            redis.restore(key, 0, dump, replace=True)
    await send(await workers.start(), values, 300, 303 + further)
    await send(stale, values, 303 + further, 900)
    assert await logged(database) == expected_events(values)


@pytest.mark.parametrize(("scale", "most_bytes"), [(1, 30_000), (0, 9_000)])
async def test_a_full_stream_takes_little_room(database, workers, redis_server, scale, most_bytes):
    ingestor, values, most = await workers.start(history=1000), scale * stepped(3300, every=9999), 0
    with redis_server.client() as redis:
        for at in range(0, len(values), 11):
            await send(ingestor, values, at, at + 11)
            keys = [each for each in redis.keys(f"{database.keys.prefix}:*") if b":log" not in each]
            most = max(most, sum(redis.memory_usage(key, samples=0) for key in keys))
    assert most_bytes / 2 < most <= most_bytes


async def test_series_with_a_few_points_each_get_their_own_events(database, workers):
    rng, table = np.random.default_rng(0), stepped(500, 40)
    running = [await workers.start(workers=2) for _ in range(2)]
    sent, moments = np.zeros(40, int), times(500)
    while sent.min() < 500:
        ends = np.minimum(sent + rng.choice([1, 1, 2, 3, 6], 40), 500)
        batches = [
            Batch.from_arrays(f"s{n}", table[first:last, n : n + 1], moments[first:last])
            for n, (first, last) in enumerate(zip(sent, ends, strict=True))
            if first < last
        ]
        await running[rng.integers(2)].ingest(batches, protocol="rest")
        sent = ends
    for number, series in enumerate(table.T):
        assert await logged(database, f"s{number}") == expected_events(series) != []
