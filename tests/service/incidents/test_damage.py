"""Whatever stored record is damaged, it is counted and set aside, and paging goes on."""

import pytest

from shiftwatch_service.incidents.groups import TrackedGroup
from shiftwatch_service.telemetry.metrics import REGISTRY
from tests.support.incidents import faulty, send
from tests.support.simulation import Simulation

pytestmark = pytest.mark.anyio

WHOLE = [["opened", "resolved"]]


def flip(data, after=b""):
    """Change one bit in the middle, or of the digit that follows a text."""
    at = data.index(after) + len(after) if after else len(data) // 2
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def damaged(kind):
    return REGISTRY.get_sample_value("shiftwatch_damaged_records_total", {"kind": kind})


@pytest.fixture
def redis(redis_server):
    with redis_server.client() as client:
        yield client


@pytest.fixture
async def service(redis_server):
    """One incident has been told and is over, and another is open."""
    async with Simulation(redis_server.url) as running:
        for host in ("old", "open", "new"):
            running.add(host, "errors")
        await running.run(200, at_once=200)
        running.shifts["old.errors"] = 500
        await running.run(8)
        running.shifts.clear()
        await running.run(50, at_once=50)
        running.shifts["open.errors"] = 500
        await running.run(16)
        yield running


async def check_that_paging_goes_on(service):
    """The open incident lasts as long as its fault, a new one pages, and none is told twice."""
    await service.run(56)
    service.shifts["new.errors"] = 500
    await service.run(8)
    assert [each["series"] for each in await service.incidents("open")] == [
        ["open.errors"],
        ["new.errors"],
    ]
    service.shifts.clear()
    await service.run(80, at_once=20)
    assert await service.incidents("open") == []
    assert list(service.stories().values()) == 3 * WHOLE


HASHES = {
    "engine state": ("engine", "engine", ["state"], lambda data: flip(data, b'"count":')),
    "both copies of it": ("engine", "engine", ["state", "spare"], lambda data: data[:9]),
    "groups": ("group", "groups", None, flip),
    "records": ("incident", "records", None, flip),
    "outlines": ("incident", "outlines", None, flip),
    "kept points": ("incident", "points", None, flip),
    "a mute": ("mute", "mutes", None, lambda data: data.replace(b"elsewhere", b"new")),
    "a mute of format 2": ("mute", "mutes", None, lambda data: b'{"id": "a", "selector": 1}'),
    "a filter": ("sink", "filters", None, lambda data: flip(data, b'"crc32":"')),
}


@pytest.mark.parametrize(("kind", "name", "fields", "spoil"), HASHES.values(), ids=HASHES)
async def test_a_damaged_record_stops_nothing(service, redis, kind, name, fields, spoil):
    await service.mute('{instance="elsewhere"}', 1000)
    await service.run(1)
    key, before = service.database.keys.incidents(name), damaged(kind)
    for field in fields or redis.hkeys(key):
        redis.hset(key, field, spoil(redis.hget(key, field)))
    await service.incidents()
    await check_that_paging_goes_on(service)
    assert damaged(kind) - before == len(redis.keys(f"{key}:damaged:*")) > 0


async def test_a_group_that_cannot_be_advanced_is_rebuilt(service, monkeypatch):
    advance, faults = TrackedGroup.advance, [ZeroDivisionError()]

    async def fail_once(*arguments):
        if faults:
            raise faults.pop()
        return await advance(*arguments)

    monkeypatch.setattr(TrackedGroup, "advance", fail_once)
    await check_that_paging_goes_on(service)
    assert not faults


def flip_last_byte(page):
    """An LZ4 block ends with plain bytes. Elsewhere, a bit may make no difference."""
    return page[:-1] + flip(page[-1:])


@pytest.mark.parametrize("spoil", [flip_last_byte, lambda page: page[:-3]], ids=["flipped", "cut"])
async def test_damaged_points_resolve_no_live_incident(service, redis, spoil):
    keys, before = service.database.keys, damaged("stream")
    key = keys.points(keys.partition_of("open.errors"), "open.errors")
    pages = redis.llen(key)
    while redis.llen(key) == pages:  # Pages close at random times, and an old one may not be read.
        await service.run(4)
    redis.lset(key, -1, spoil(redis.lindex(key, -1)))
    await check_that_paging_goes_on(service)
    assert damaged("stream") == before + 1


def spoil_last_entry(redis, key, after):
    [(entry_id, fields)] = redis.xrevrange(key, count=1)
    redis.xdel(key, entry_id)
    redis.xadd(key, fields | {b"event": flip(fields[b"event"], after)})


async def test_a_damaged_notice_is_made_again(service, redis):
    await service.restart({})  # its sink is still known, and no one delivers
    service.shifts["new.errors"] = 500
    await service.run(8)
    spoil_last_entry(redis, service.database.keys.incidents("notices"), b'"severity":')
    await service.restart({"all": {}})
    await service.run(1)
    assert service.messages()[-1]["data"]["summary"].startswith("new: errors rose from 100 to ")


def test_a_damaged_event_is_left_out(make_client, redis, prefix):
    client = make_client(key_prefix=prefix, partitions=1)
    send(client, "a", faulty(700, (300, 500, 50)))
    spoil_last_entry(redis, f"{prefix}:{{0}}:events", b'"index":')
    assert [each["index"] for each in client.get("/v1/events").json()["events"]] == [300]


@pytest.mark.parametrize("page", [0, -1])
@pytest.mark.parametrize("spoil", [flip_last_byte, lambda page: page[:-16]], ids=["flipped", "cut"])
def test_damaged_points_are_never_given_out(make_client, redis, prefix, page, spoil):
    client, key = make_client(key_prefix=prefix, partitions=1), f"{prefix}:{{0}}:points:a"
    send(client, "a", values := faulty(700), 0, 600, host="web-1")
    redis.lset(key, page, spoil(redis.lindex(key, page)))
    reply = client.get("/v1/streams/a/points")
    assert (reply.status_code, reply.json()["code"]) == (409, "damaged")
    send(client, "a", values, 600)
    kept = client.get("/v1/streams/a/points").json()
    assert (kept["offset"], kept["values"]) == (600, values[600:, 0].tolist())
    assert client.get("/v1/streams/a").json()["labels"] == {"host": "web-1"}


def test_nothing_is_set_aside_once_a_newer_release_has_the_store(make_client, redis, prefix):
    client = make_client(key_prefix=prefix, partitions=1)
    client.get("/v1/mutes").raise_for_status()
    redis.set(f"{prefix}:format", "99 1")
    redis.hset(key := f"{prefix}:{{0}}:incidents:mutes", "a", '{"weekly": true}')
    assert (client.get("/v1/mutes").status_code, redis.hlen(key)) == (503, 1)
