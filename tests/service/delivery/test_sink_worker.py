"""What happens to events as a receiver fails and recovers, and as workers come and go."""

import asyncio
import time
from collections import Counter
from email.utils import formatdate
from itertools import pairwise

import pytest

from shiftwatch_service.config.sinks import parse_sinks
from shiftwatch_service.delivery.sink_worker import backoff
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.keys import Keys
from shiftwatch_service.store.outbox import Outbox
from tests.support.outbox import (
    dead_letters,
    drain,
    eventually,
    ids_of,
    make_delivery,
    store_event,
    store_events,
    wake,
    webhook,
)
from tests.support.receiver import Receiver, Reply
from tests.support.servers import RedisServer, free_port
from tests.support.topologies import sentinel_group

pytestmark = pytest.mark.anyio


def sent(requests):
    return [request.headers["webhook-id"] for request in requests]


def gaps(requests):
    return [later.time - earlier.time for earlier, later in pairwise(requests)]


def test_backoff_doubles_up_to_its_limit():
    (config,) = parse_sinks([{"name": "a", "type": "webhook", "url": "http://127.0.0.1"}])
    for failures, most in [(1, 1), (2, 2), (3, 4), (6, 32), (7, 60), (10**6, 60)]:
        assert 0.75 * most <= backoff(config, failures) <= most


async def test_a_streams_events_arrive_once_and_in_order(database, receiver):
    async with make_delivery(database, webhook(receiver)) as delivery:
        events = await store_events(database, 20, partition=1)
        await drain(delivery)
    assert sent(receiver.requests) == ids_of(events)


async def test_workers_share_the_events_without_repeating_any(database, receiver):
    async with (
        make_delivery(database, webhook(receiver)) as one,
        make_delivery(database, webhook(receiver)) as other,
    ):
        events = await store_events(database, 60)
        await asyncio.gather(drain(one), drain(other))
    assert Counter(sent(receiver.requests)) == Counter(ids_of(events))


async def test_a_sweep_finds_events_that_nobody_announced(database, receiver):
    async with make_delivery(database, webhook(receiver)) as delivery:
        await store_event(database)
        await drain(delivery)
        await asyncio.sleep(0.1)
        event = await store_event(database, partition=2)
        await eventually(lambda: event["id"] in sent(receiver.accepted))


@pytest.mark.parametrize("status", [301, 401, 404, 429, 500, 503])
async def test_nothing_is_lost_in_an_outage(database, receiver, status):
    receiver.reply = Reply(status, headers={"location": "/elsewhere"})
    async with make_delivery(database, webhook(receiver)) as delivery:
        events = await store_events(database, 6)
        wake(delivery)
        await eventually(lambda: len(receiver.requests) >= 8)
        receiver.reply = Reply(204)
        await drain(delivery)
    assert Counter(sent(receiver.accepted)) == Counter(ids_of(events))
    assert {request.path for request in receiver.requests} == {"/"}


async def test_a_receiver_that_starts_late_gets_everything(database, caplog):
    port = free_port()
    table = {"name": "hook", "type": "webhook", "url": f"http://127.0.0.1:{port}"}
    async with make_delivery(database, table | {"max_backoff": 0.05}) as delivery:
        events = await store_events(database, 5)
        wake(delivery)
        await eventually(lambda: "A request to a sink failed" in caplog.messages)
        with Receiver(port=port) as receiver:
            await drain(delivery)
    assert Counter(sent(receiver.requests)) == Counter(ids_of(events))


async def test_a_dead_sink_is_tried_ever_more_rarely_whatever_its_backlog(database, receiver):
    receiver.reply = Reply(503)
    table = webhook(receiver, min_backoff=0.04, max_backoff=10, concurrency=1)
    async with make_delivery(database, table) as delivery:
        await store_events(database, 50)
        wake(delivery)
        await eventually(lambda: len(receiver.requests) >= 5)
    for doublings, gap in enumerate(gaps(receiver.requests)):
        assert gap >= 0.75 * 0.04 * 2**doublings - 0.002


@pytest.mark.parametrize("as_date", [False, True])
async def test_retry_after_is_honoured(database, receiver, as_date):
    def replies_in_turn():
        yield Reply(
            429,
            headers={"retry-after": formatdate(time.time() + 3, usegmt=True) if as_date else "1"},
        )
        yield Reply()

    replies = replies_in_turn()
    receiver.reply = lambda _: next(replies)
    async with make_delivery(database, webhook(receiver)) as delivery:
        await store_event(database)
        await drain(delivery)
    assert gaps(receiver.requests)[0] >= 0.99


@pytest.mark.parametrize("status", [400, 500])
async def test_an_event_that_always_fails_holds_up_no_other(database, receiver, status):
    async with make_delivery(database, webhook(receiver)) as delivery:
        receiver.reply = lambda request: Reply(status if b"poison" in request.body else 200)
        await store_event(database, summary="poison")
        others = await store_events(database, 10, partition=0)
        wake(delivery)
        await eventually(lambda: len(receiver.accepted) == 10)
    assert sent(receiver.accepted) == ids_of(others)


async def test_a_rejected_event_is_given_up_after_ten_attempts(database, receiver):
    receiver.reply = Reply(422, b"no such team")
    async with make_delivery(database, webhook(receiver)) as delivery:
        event = await store_event(database)
        await drain(delivery)
    assert sent(receiver.requests) == [event["id"]] * 10
    (letter,) = await dead_letters(delivery.outbox)
    assert (letter.event, letter.reason) == (event, "HTTP 422: no such team")


async def test_a_dead_sinks_backlog_is_given_up_without_a_request_for_each(database, receiver):
    receiver.reply = Reply(503)
    table = webhook(receiver, give_up_after=0.3, min_backoff=0.4, max_backoff=0.4, concurrency=1)
    delivery = make_delivery(database, table)
    events = await store_events(database, 30)
    async with delivery:
        await drain(delivery)
    letters = await dead_letters(delivery.outbox)
    assert Counter(letter.event["id"] for letter in letters) == Counter(ids_of(events))
    assert {letter.reason for letter in letters} == {"HTTP 503"}
    assert len(receiver.requests) == 1


async def test_a_healthy_sink_gets_even_events_older_than_give_up_after(database, receiver):
    delivery = make_delivery(database, webhook(receiver, give_up_after=0.01))
    event = await store_event(database)
    await asyncio.sleep(0.05)
    async with delivery:
        await drain(delivery)
    assert sent(receiver.accepted) == [event["id"]]


async def test_410_turns_the_sink_off_until_a_restart(database, receiver):
    receiver.reply = Reply(410)
    async with make_delivery(database, webhook(receiver)) as delivery:
        await store_event(database)
        await drain(delivery)
        receiver.reply = Reply()
        await store_events(database, 5)
        await drain(delivery)
    assert len(receiver.requests) == 1
    assert [letter.reason for letter in await dead_letters(delivery.outbox)] == ["HTTP 410"] * 6

    async with make_delivery(database, webhook(receiver)) as delivery:
        event = await store_event(database)
        await drain(delivery)
    assert sent(receiver.accepted) == [event["id"]]


async def test_a_sink_that_hangs_holds_up_no_other(database, receiver):
    with Receiver() as hanging:
        hanging.answering.clear()
        tables = webhook(hanging, name="hanging", timeout="10m"), webhook(receiver)
        async with make_delivery(database, *tables) as delivery:
            await store_events(database, 20)
            await drain(delivery)
            await eventually(lambda: hanging.requests)
            assert (len(receiver.accepted), len(hanging.accepted)) == (20, 0)
            hanging.answering.set()
            await drain(delivery, "hanging")
        assert len(hanging.requests) == 20


async def test_a_request_that_times_out_is_made_again(database, receiver, caplog):
    receiver.answering.clear()
    async with make_delivery(database, webhook(receiver, timeout=0.2)) as delivery:
        event = await store_event(database)
        wake(delivery)
        await eventually(lambda: len(receiver.requests) >= 2)
        receiver.answering.set()
        await drain(delivery)
    assert set(sent(receiver.requests)) == {event["id"]}
    assert caplog.records[0].error == "no reply within 0.2 seconds"


async def test_a_dead_workers_event_is_taken_over(database, receiver):
    dead_worker = Outbox(database)
    event = await store_event(database)
    assert await dead_worker.claim("hook", 0, count=1, lease=0.3)
    async with make_delivery(database, webhook(receiver)) as delivery:
        await drain(delivery)
    assert sent(receiver.requests) == [event["id"]]


async def test_neither_a_restart_nor_a_new_sink_sends_old_events(database, receiver):
    async with make_delivery(database, webhook(receiver)) as delivery:
        delivered = await store_event(database)
        await drain(delivery)
    while_stopped = await store_event(database)
    await asyncio.sleep(0.005)
    with Receiver() as newcomer:
        tables = webhook(receiver), webhook(newcomer, name="new")
        async with make_delivery(database, *tables) as delivery:
            fresh = await store_event(database)
            await drain(delivery)
            await drain(delivery, "new")
    assert sent(receiver.requests) == ids_of([delivered, while_stopped, fresh])
    assert sent(newcomer.requests) == [fresh["id"]]


async def test_shutdown_finishes_the_request_under_way_and_starts_no_more(database, receiver):
    receiver.answering.clear()
    async with make_delivery(database, webhook(receiver)) as delivery:
        await store_events(database, 3, partition=0)
        wake(delivery)
        await eventually(lambda: receiver.requests)
        asyncio.get_running_loop().call_later(0.1, receiver.answering.set)
    assert len(receiver.requests) == 1
    assert (await delivery.outbox.backlogs())["hook"].events == 2


async def test_filtered_events_are_neither_sent_nor_kept(database, receiver):
    async with make_delivery(database, webhook(receiver, filter={"kinds": ["spread"]})) as delivery:
        await store_events(database, 5)
        wanted = await store_event(database, kind="spread")
        await drain(delivery)
    assert sent(receiver.requests) == [wanted["id"]]
    assert await dead_letters(delivery.outbox) == []


@pytest.fixture
async def fragile(tmp_path):
    """A server that the test may kill, and a store on it."""
    with RedisServer(tmp_path, "--appendonly", "yes", "--appendfsync", "always") as server:
        database = Database(server.url, Keys("test", partitions=4))
        yield server, database
        await database.close()


async def test_delivery_starts_while_redis_is_down(fragile, receiver):
    server, database = fragile
    server.kill()
    async with make_delivery(database, webhook(receiver)):
        server.start()
        event = await store_event(database)
        await eventually(lambda: sent(receiver.accepted) == [event["id"]])


async def test_a_restart_of_redis_in_mid_request_repeats_nothing(fragile, receiver, caplog):
    server, database = fragile
    receiver.answering.clear()
    async with make_delivery(database, webhook(receiver, timeout="5m")) as delivery:
        event = await store_event(database)
        wake(delivery)
        await eventually(lambda: receiver.requests)
        server.kill()
        receiver.answering.set()
        await eventually(lambda: "A Redis call failed" in caplog.messages)
        server.start()
        await drain(delivery)
    assert sent(receiver.requests) == [event["id"]]


async def test_delivery_and_trimming_go_on_when_redis_is_full(fragile, receiver):
    server, database = fragile
    await Outbox(database).register(["hook", "stalled"])
    await store_events(database, 4, partition=0)
    server.call("CONFIG", "SET", "maxmemory", 1)
    async with make_delivery(database, webhook(receiver)) as delivery:
        await drain(delivery)
    await delivery.outbox.trim(0, f"{2**62}-0")
    assert len(receiver.accepted) == 4
    assert len(await dead_letters(delivery.outbox, "stalled")) == 4


async def test_a_backlog_is_delivered_after_a_sentinel_failover(receiver, tmp_path):
    receiver.reply = Reply(503)
    with sentinel_group(tmp_path) as group:
        database = Database(group.url, Keys("test", partitions=4))
        async with make_delivery(database, webhook(receiver, timeout=2)) as delivery:
            events = await store_events(database, 12)
            wake(delivery)
            await eventually(lambda: len(receiver.requests) >= 6)
            # Replication keeps order, so the events are on the replica once this key is.
            group.primary.call("SET", "replicated", 1)
            await eventually(lambda: group.replica.call("GET", "replicated"))
            group.primary.kill()
            receiver.reply = Reply()
            await eventually(lambda: set(sent(receiver.accepted)) == set(ids_of(events)))
        await database.close()
