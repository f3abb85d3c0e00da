"""Each partition has one owner, however workers come and go."""

import asyncio
import itertools

import numpy as np
import pytest

from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.ingest.commit import committer
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.telemetry import metrics
from tests.support.batches import kept_values, logged, send, times
from tests.support.series import expected_events, stepped

pytestmark = pytest.mark.anyio


def detectors_opened():
    return metrics.REGISTRY.get_sample_value("shiftwatch_cache_misses_total")


async def test_an_owner_that_was_replaced_unawares_commits_nothing(database, workers):
    values, paused, successor = stepped(900), await workers.start(), await workers.start()
    await send(paused, values, 0, 300)
    await workers.take_over(successor)
    await send(successor, values, 300, 310)

    receipt = await send(paused, values + 50, 300, 305)
    assert (receipt.accepted, receipt.duplicates, receipt.next_offset) == (0, 5, 310)
    await send(paused, values, 310, 900)
    assert await logged(database) == expected_events(values) != []


async def test_an_owner_that_was_replaced_unawares_gives_no_old_answers(workers):
    values, paused, successor = stepped(20), await workers.start(), await workers.start()
    await send(paused, values, 0, 10)
    await workers.take_over(successor)
    for stream in ("s", "new"):
        await send(successor, values, 0, 20, stream=stream)
    for stream in ("s", "new"):
        np.testing.assert_array_equal(await kept_values(paused, stream), values)


async def test_workers_share_the_partitions_evenly_while_points_come(database, workers):
    table, running = stepped(5000, 12, every=170), [await workers.start()]
    moments, rows = times(len(table)), itertools.count(0, 10)

    async def send_until(shares):
        while True:
            at = next(rows)
            batches = [
                Batch.from_arrays(f"s{n}", table[at : at + 10, n : n + 1], moments[at : at + 10])
                for n in range(12)
            ]
            receipts = await running[at // 10 % len(running)].ingest(batches, protocol="rest")
            assert [each.accepted for each in receipts] == [10] * 12
            if at > 200 and sorted(len(each.owner.held) for each in running) == shares:
                return at + 10
            await asyncio.sleep(0.02)

    running += [await workers.start(), await workers.start()]
    await send_until([1, 1, 2])
    await workers.stop(running.pop(0))
    sent = await send_until([2, 2])
    for number, series in enumerate(table[:sent].T):
        assert await logged(database, f"s{number}") == expected_events(series) != []


async def test_a_forwarded_batch_gets_the_reply_that_its_owner_would_give(workers):
    owner, other, values = await workers.start(), await workers.start(), stepped(500)
    values[7] = np.nan

    async def replies(ingestor, stream):
        wide = await send(ingestor, values, 0, 450, stream=stream)
        for event in wide.events:
            del event["id"], event["stream"], event["description"]
        refusals = [
            await send(ingestor, values, 460, 470, stream=stream),
            await send(ingestor, np.ones((460, 2)), 450, 460, stream=stream),
        ]
        return wide.events, wide.missing, wide.created, [vars(each) for each in refusals]

    forwarded = await replies(other, "s")
    assert other.owner.table.find(["s"]) != owner.owner.table.find(["s"])
    assert forwarded == await replies(owner, "t")
    assert forwarded[0]


@pytest.mark.parametrize("is_applied", [False, True], ids=["lost request", "lost reply"])
async def test_after_a_failed_commit_only_its_streams_are_opened_again(
    database, workers, monkeypatch, is_applied
):
    ingestor, values, commit = await workers.start(), stepped(900), committer.commit
    others = [f"n{number}" for number in range(20)]
    for stream in ("s", *others):
        await send(ingestor, values, 0, 300, stream=stream)

    async def fail(*arguments, **options):
        if is_applied:
            await commit(*arguments, **options)
        raise StoreError("the connection was lost")

    with monkeypatch.context() as patch:
        patch.setattr(committer, "commit", fail)
        assert (await send(ingestor, values, 300, 500)).status == 503
    before = detectors_opened()
    assert (await send(ingestor, values, 300, 900)).duplicates == 200 * is_applied
    for stream in others:
        await send(ingestor, values, 300, 301, stream=stream)
    assert 1 <= detectors_opened() - before <= 2
    assert await logged(database, "s") == expected_events(values) != []


async def test_a_new_owner_opens_its_detectors_before_their_points_come(database, workers):
    values = stepped(900)
    await send(await workers.start(), values, 0, 390)
    successor, before = await workers.restart(), detectors_opened()
    await send(successor, values, 390, 900)
    assert detectors_opened() == before
    assert await logged(database) == expected_events(values) != []
