"""The outbox on every kind of server that the store supports."""

import asyncio
import time
import uuid
from contextlib import nullcontext

import pytest

from shiftwatch_service.store.database import Database
from shiftwatch_service.store.dead_letters import MAX_LETTERS_PER_PARTITION, START, Position
from shiftwatch_service.store.keys import Keys
from shiftwatch_service.store.outbox import Outbox
from tests.support.outbox import dead_letters, eventually, ids_of, store_event, store_events
from tests.support.programs import require
from tests.support.servers import RedisServer
from tests.support.topologies import cluster, sentinel_group

pytestmark = pytest.mark.anyio

LONG = 600
END_OF_TIME = f"{2**62}-0"


@pytest.fixture(scope="module", params=["valkey", "redis", "cluster", "sentinel"])
def redis_url(request, redis_server, tmp_path_factory):
    directory = tmp_path_factory.mktemp(request.param)
    start = {
        "valkey": lambda: nullcontext(redis_server),
        "redis": lambda: RedisServer(directory, binary=require("redis-server")),
        "cluster": lambda: cluster(directory),
        "sentinel": lambda: sentinel_group(directory),
    }
    with start[request.param]() as servers:
        yield servers.url


@pytest.fixture
async def database(redis_url):
    database = Database(redis_url, Keys(uuid.uuid4().hex, partitions=4), timeout=30)
    yield database
    await database.close()


@pytest.fixture
async def outbox(database):
    outbox = Outbox(database)
    await outbox.register(["hook"])
    return outbox


async def claim(outbox, sink="hook", **options):
    return await outbox.claim(sink, 0, **{"count": 100, "lease": LONG} | options)


def events_in(items):
    return [item.event for item in items]


async def entry_ids(database):
    async with database.session() as redis:
        return [entry_id.decode() for entry_id, _ in await redis.xrange(database.keys.events(0))]


async def backlog(outbox, sink="hook"):
    return (await outbox.backlogs())[sink].events


async def later_outbox(database):
    """The outbox of a worker that starts in a later millisecond than anything stored."""
    await asyncio.sleep(0.005)
    return Outbox(database)


async def test_an_event_is_leased_to_one_worker_at_a_time(database, outbox):
    events = await store_events(database, 5, partition=0)
    first = await claim(outbox, count=3)
    second = await claim(Outbox(database))
    assert (events_in(first), events_in(second)) == (events[:3], events[3:])
    assert await claim(outbox) == []


async def test_every_sink_gets_every_event(database, outbox):
    await outbox.register(["other"])
    events = await store_events(database, 2, partition=0)
    await outbox.acknowledge("hook", 0, await claim(outbox))
    assert events_in(await claim(outbox, "other")) == events


async def test_an_event_is_taken_over_when_its_lease_ends(database, outbox):
    event = await store_event(database)
    started = time.monotonic()
    await claim(outbox, lease=0.2)
    (item,) = await eventually(lambda: claim(Outbox(database)))
    assert time.monotonic() - started >= 0.19
    assert (item.event, item.attempt) == (event, 2)


async def test_an_acknowledged_event_never_comes_back(database, outbox):
    await store_event(database)
    pending = await claim(outbox, lease=0)
    await outbox.acknowledge("hook", 0, pending)
    await outbox.postpone("hook", 0, pending, 0)
    await outbox.abandon("hook", 0, pending, "by a worker whose lease had ended")
    assert await claim(outbox) == []
    assert await dead_letters(outbox) == []


async def test_only_postponed_events_that_are_due_come_back(database, outbox):
    events = await store_events(database, 40, partition=0)
    pending = await claim(outbox, lease=0)
    await outbox.postpone("hook", 0, pending[:-1], LONG)
    await outbox.postpone("hook", 0, pending[-1:], 0)
    assert [(each.event, each.attempt) for each in await claim(outbox, count=1)] == [
        (events[-1], 2)
    ]


@pytest.mark.parametrize(("retries_first", "expected"), [(True, 0), (False, 1)])
async def test_the_caller_chooses_between_due_and_new(database, outbox, retries_first, expected):
    events = await store_events(database, 2, partition=0)
    await claim(outbox, count=1, lease=0)
    assert events_in(await claim(outbox, count=1, retries_first=retries_first)) == [
        events[expected]
    ]


async def test_a_new_sink_starts_when_its_worker_did_even_if_it_enrols_late(database):
    await store_events(database, 3, partition=0)
    outbox = await later_outbox(database)
    events = await store_events(database, 2, partition=0)
    await outbox.register(["hook"])
    assert await backlog(outbox) == 2
    assert events_in(await claim(outbox)) == events


async def test_a_restarted_sink_goes_on_where_it_stopped(database, outbox):
    events = await store_events(database, 3, partition=0)
    await outbox.acknowledge("hook", 0, await claim(outbox, count=1))
    restarted = await later_outbox(database)
    await restarted.register(["hook"])
    assert events_in(await claim(restarted)) == events[1:]


async def test_a_sink_survives_the_loss_of_the_log(database, outbox):
    async with database.session() as redis:
        await redis.delete(database.keys.events(0))
    event = await store_event(database)
    assert events_in(await claim(outbox)) == [event]


async def test_the_backlog_is_what_is_pending_or_unread_in_all_partitions(database, outbox):
    assert (await outbox.backlogs())["hook"].oldest is None
    await store_events(database, 12)
    done, pending = await claim(outbox, count=2)
    assert (await outbox.backlogs())["hook"].oldest == done.stored_at
    await outbox.acknowledge("hook", 0, [done])
    assert await backlog(outbox) == 11
    assert done.stored_at <= (await outbox.backlogs())["hook"].oldest <= pending.stored_at


async def test_trimming_makes_dead_letters_of_what_a_sink_lacks(database, outbox, caplog):
    await outbox.register(["up-to-date"])
    events = await store_events(database, 450, partition=0)
    await outbox.acknowledge("up-to-date", 0, await claim(outbox, "up-to-date", count=450))
    delivered, _pending = await claim(outbox, count=2)
    await outbox.acknowledge("hook", 0, [delivered])
    entries = await entry_ids(database)

    await outbox.trim(0, entries[447])

    assert await entry_ids(database) == entries[447:]
    letters = await dead_letters(outbox)
    assert events_in(letters) == events[1:447]
    assert {letter.reason for letter in letters} == {"the event log was trimmed before delivery"}
    logged = " ".join(record.events for record in caplog.records if record.levelname == "ERROR")
    assert logged.split() == ids_of(events[1:447])
    assert await dead_letters(outbox, "up-to-date") == []
    assert await backlog(outbox) == 3
    assert events_in(await claim(outbox)) == events[447:]


async def test_trimming_needs_no_sink_and_no_log(database):
    outbox = Outbox(database)
    await outbox.trim(0, END_OF_TIME)
    await store_events(database, 2, partition=0)
    await outbox.trim(0, "0-0")
    assert len(await entry_ids(database)) == 2
    await outbox.trim(0, END_OF_TIME)
    assert await entry_ids(database) == []


async def test_the_backlog_is_right_after_the_whole_log_was_trimmed(database, outbox):
    await store_events(database, 3, partition=0)
    await outbox.trim(0, END_OF_TIME)
    newcomer = await later_outbox(database)
    await newcomer.register(["new"])
    assert (await backlog(outbox), await backlog(outbox, "new")) == (0, 0)
    await store_events(database, 2, partition=0)
    assert (await backlog(outbox), await backlog(outbox, "new")) == (2, 2)


async def test_a_sink_is_forgotten_once_its_enrolment_lapses(database, outbox):
    await outbox.register(["removed"])
    events = await store_events(database, 6)
    await outbox.forget_unconfigured()
    assert (await outbox.backlogs()).keys() == {"hook", "removed"}

    async with database.session() as redis:
        assert await redis.ttl(database.keys.shared("sink:removed")) > 23 * 3600
        await redis.delete(database.keys.shared("sink:removed"))
    await outbox.forget_unconfigured()
    await outbox.forget_unconfigured()

    assert (await outbox.backlogs()).keys() == {"hook"}
    assert await outbox.known_sinks() == {"hook", "removed"}
    letters = await dead_letters(outbox, "removed")
    assert sorted(ids_of(events_in(letters))) == sorted(ids_of(events))


async def test_a_sink_whose_enrolment_lapsed_in_an_outage_has_time_to_renew_it(database, outbox):
    await store_events(database, 6)
    for _ in range(2):
        async with database.session() as redis:
            await redis.delete(database.keys.shared("sink:hook"))
        await outbox.forget_unconfigured()
        await outbox.register(["hook"])
        await outbox.forget_unconfigured()
    assert (await outbox.backlogs())["hook"].events == 6


async def test_pages_of_dead_letters_neither_skip_nor_repeat(database, outbox):
    await outbox.register(["other"])
    await store_events(database, 22)
    await asyncio.gather(*(outbox.trim(each, END_OF_TIME) for each in outbox.partitions))
    positions, after = [], START
    while page := await outbox.dead_letters.page(["other", "hook"], after, 3):
        positions += [letter.position for letter in page]
        after = Position.parse(str(positions[-1]))
    assert len(positions) == 44
    assert positions == sorted(set(positions))


async def test_dead_letters_are_bounded_and_the_newest_stay(database, outbox):
    events = await store_events(database, MAX_LETTERS_PER_PARTITION + 5, partition=0)
    await outbox.trim(0, END_OF_TIME)
    assert await outbox.dead_letters.count("hook") == MAX_LETTERS_PER_PARTITION
    assert events_in(await dead_letters(outbox)) == events[5:]
