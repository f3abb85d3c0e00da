"""Scrapes: a batch of one point for each of many streams."""

import time
from dataclasses import replace

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Batch, Template
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.keys import Keys
from shiftwatch_service.store.records import SINGLE_ROW
from shiftwatch_service.telemetry.metrics import REGISTRY
from tests.support import topologies
from tests.support.batches import kept_values, logged, send
from tests.support.series import expected_events, seconds, stepped

pytestmark = pytest.mark.anyio

TEMPLATE = Template(sw.Settings())
TIMES = seconds(1000).astype("datetime64[s]").astype("datetime64[ns]")


async def scrape(ingestor, row, at, protocol="rest"):
    """Send a point to each of many streams, and return the codes of the refusals."""
    batches = [
        Batch(f"s{number}", SINGLE_ROW.pack(TIMES[at].item(), value), TEMPLATE)
        for number, value in enumerate(row)
    ]
    outcomes = await ingestor.ingest(batches, protocol=protocol)
    return [outcome.code for outcome in outcomes if isinstance(outcome, Problem)]


def counted(name, protocol):
    return REGISTRY.get_sample_value(f"shiftwatch_{name}_total", {"protocol": protocol})


@pytest.mark.parametrize("switching", [0, 0.03])
async def test_scrapes_store_the_points_and_events_of_each_series(database, workers, switching):
    rng, protocol = np.random.default_rng(0), f"scrape-{switching}"
    table = stepped(450, 70, every=170)
    table[rng.random(table.shape) < 0.02] = np.nan
    ingestor, resent = await workers.start(), 0
    for at, row in enumerate(table):
        if rng.random() < switching or at == 333:
            ingestor = await workers.restart()
        for _ in range(copies := 1 + (rng.random() < 0.02)):
            assert await scrape(ingestor, row, at, protocol=protocol) == []
        resent += copies - 1

    for number, series in enumerate(table.T):
        assert await logged(database, f"s{number}") == expected_events(series) != []
        np.testing.assert_array_equal(
            (await kept_values(ingestor, f"s{number}")).T, [series[-100:]]
        )
        [(_, head, _, _)] = await ingestor.streams.overviews([f"s{number}"])
        assert (head.next_offset, head.missing) == (450, np.isnan(series).sum())
        assert (head.last_time, head.points_needed) == (TIMES[449].item(), 0)
    assert counted("points", protocol) == table.size
    assert counted("missing_values", protocol) == np.isnan(table).sum()
    assert counted("duplicate_points", protocol) == 70 * resent


async def test_the_open_page_is_read_and_written_in_its_place(database, workers):
    rng, values = np.random.default_rng(0), stepped(1000)
    scraper, sent = await workers.start(), 0
    while sent < len(values):
        for at in range(sent, sent := min(sent + rng.integers(4, 40), len(values))):
            await scrape(scraper, values[at], at)
            limit = int(rng.choice([1, 5, 20, 100]))
            kept = await kept_values(scraper, "s0", limit)
            np.testing.assert_array_equal(kept, values[: at + 1][-limit:])
        part = slice(sent, sent := sent + rng.choice([0, 1, 95, 100, 110]))
        batch = Batch.from_arrays("s0", values[part], TIMES[part], template=TEMPLATE)
        scraper = scraper if sent % 2 else await workers.restart()
        [receipt] = await scraper.ingest([batch], protocol="rest")
        assert receipt.accepted == batch.points
    assert await logged(database) == expected_events(values) != []


async def test_a_stream_with_an_open_page_expires(workers):
    ingestor = await workers.start()
    for at in range(70):
        await scrape(ingestor, np.ones(1), at)
    assert await ingestor.streams.delete_idle({"s0": time.time() - 3600}) == 0
    assert await ingestor.streams.delete_idle({"s0": time.time() + 3600}) == 1
    assert await (await workers.restart()).streams.overviews(["s0"]) == []


@pytest.mark.parametrize("settings", [{}, {"counter": True}])
@pytest.mark.parametrize("still", [3, 200, 2500])
async def test_a_series_needs_no_detector_until_it_moves(database, workers, settings, still):
    values, ingestor = np.r_[np.zeros((still, 1)), stepped(600)], await workers.start()
    values = values.cumsum(axis=0) if settings else values
    template, table = Template(sw.Settings(**settings)), ingestor.owner.table
    for first in range(0, still, 50):
        await send(ingestor, values, first, min(first + 50, still), template=template)
    assert not any(table.open)
    await send(ingestor, values, still, still + 1)
    assert any(table.open)
    await send(await workers.restart(), values, still + 1, len(values))
    assert await logged(database) == expected_events(values, **settings) != []


async def test_a_stream_that_has_ended_does_not_keep_the_log_long(database, workers, redis_server):
    ingestor, table = await workers.start(), stepped(900, 200, every=9999)
    await send(ingestor, table[:, :1], 0, 5, stream="ended")
    for at, row in enumerate(table):
        await scrape(ingestor, row, at)
    partition = database.keys.partition_of("ended")
    await ingestor._housekeeper.compact(ingestor.owner.held[partition])
    assert redis_server.call("LLEN", database.keys.log(partition)) < 300

    ingestor = await workers.restart()
    np.testing.assert_array_equal(await kept_values(ingestor, "ended"), table[:5, :1])
    for number, series in enumerate(table.T):
        np.testing.assert_array_equal(
            (await kept_values(ingestor, f"s{number}")).T, [series[-100:]]
        )


async def test_a_refusal_leaves_the_other_points_of_a_scrape_alone(workers):
    ingestor = await workers.start(max_streams=599)
    await ingestor.ingest([Batch.from_arrays("s1", np.ones((1, 2)), TIMES[:1])], protocol="rest")
    for at in range(1, 4):
        refusals = await scrape(ingestor, np.ones(600), at, protocol="rest")
        assert refusals == ["invalid", "stream_limit"]
    heads = await ingestor.streams.overviews(["s0", "s1", "s598", "s599"])
    assert [each.head.next_offset for each in heads] == [3, 1, 3]


@pytest.mark.parametrize("nodes", [1, 3], ids=["behind one address", "three nodes"])
async def test_a_scrape_spans_the_slots_of_a_cluster(tmp_path, workers, nodes):
    with topologies.cluster(tmp_path, nodes) as cluster:
        url = cluster.url if nodes > 1 else cluster.nodes[0].url
        database = Database(url, Keys("p", 16), timeout=60)
        running = [await workers.start(database, workers=2) for _ in range(2)]
        for at in range(70):
            assert await scrape(running[at % 2], np.ones(100), at) == []
        heads = await running[0].streams.overviews([f"s{number}" for number in range(100)])
        assert [each.head.next_offset for each in heads] == [70] * 100
        assert all(node.call("DBSIZE") for node in cluster.nodes)
        await workers.stop()
        await database.close()


async def test_many_large_streams_are_opened_a_few_at_a_time_and_can_be_resent(workers):
    template = Template(sw.Settings(season=40_320))
    batches = [
        Batch.from_arrays(f"s{n}", np.eye(2, 1), TIMES[:2], None, template) for n in range(90)
    ]
    ingestor = await workers.start()
    for accepted in (2, 0, 0, 0, 0):
        receipts = await ingestor.ingest(batches, protocol="rest")
        assert [(each.accepted, each.next_offset) for each in receipts] == [(accepted, 2)] * 90
    bare = [Batch.from_arrays(batch.stream, np.ones((100, 1)), offset=2) for batch in batches]
    for offset in (2, 102):
        receipts = await (await workers.restart(cache_bytes=1)).ingest(
            [replace(each, offset=offset) for each in bare], protocol="rest"
        )
        assert [each.next_offset for each in receipts] == [offset + 100] * 90
