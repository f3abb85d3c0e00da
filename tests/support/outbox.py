"""Events put straight into the event log, and deliveries running on it."""

import asyncio
import time
import uuid

import orjson

from shiftwatch_service.config.sinks import parse_sinks
from shiftwatch_service.delivery.service import Delivery
from shiftwatch_service.store.dead_letters import START
from shiftwatch_service.store.outbox import Outbox

PUBLIC_URL = "https://shiftwatch.example"
QUICK = {"min_backoff": 0.01, "max_backoff": 0.05}


def make_event(**fields):
    return {
        "id": uuid.uuid4().hex,
        "stream": "checkout.latency",
        "labels": {"region": "eu"},
        "index": 1000,
        "time": "2026-01-05T10:00:00Z",
        "detected_index": 1007,
        "detected_time": "2026-01-05T10:01:45Z",
        "kind": "level",
        "direction": "up",
        "score": 3.2,
        "effect": 2.9,
        "terms": {"mean": 0.91, "size": 0.06, "shape": 0.03},
        "channels": [
            {
                "name": "p50",
                "share": 1.0,
                "before": {"median": 120, "spread": 17},
                "after": {"median": 171, "spread": 19},
            }
        ],
        "summary": "p50 rose from 120 to 171 (+42%)",
    } | fields


async def store_event(database, partition=0, **fields):
    """Append an event as a commit does, and return it."""
    event = make_event(**fields)
    entry = {"stream": event["stream"], "event": orjson.dumps(event)}
    async with database.session() as redis:
        await redis.xadd(database.keys.events(partition), entry)
    return event


async def store_events(database, count, partition=None):
    """Events in one partition, or else spread over all of them."""
    partitions = range(database.keys.partitions) if partition is None else [partition]
    return [await store_event(database, partitions[i % len(partitions)]) for i in range(count)]


def ids_of(events):
    return [event["id"] for event in events]


def webhook(receiver, **keys):
    """The table of a webhook sink that retries quickly."""
    return {"name": "hook", "type": "webhook", "url": receiver.url} | QUICK | keys


def make_delivery(database, *tables):
    return Delivery(parse_sinks(tables), Outbox(database), PUBLIC_URL)


async def eventually(condition, seconds=60):
    """Poll a plain or async function until its value is truthy, and return that."""
    deadline = time.monotonic() + seconds
    while True:
        value = condition()
        if value := await value if asyncio.iscoroutine(value) else value:
            return value
        assert time.monotonic() < deadline, f"waited {seconds} s"
        await asyncio.sleep(0.02)


def wake(delivery):
    for partition in delivery.outbox.partitions:
        delivery.wake(partition)


async def drain(delivery, sink="hook"):
    """Wait until every stored event is delivered to the sink, filtered out or given up."""

    async def is_empty():
        return (await delivery.outbox.backlogs())[sink].events == 0

    wake(delivery)
    await eventually(is_empty)


async def dead_letters(outbox, sink="hook"):
    return await outbox.dead_letters.page([sink], START, 10_000)
