"""Writes that share a call to Redis keep their own outcomes."""

import asyncio

import pytest
from shiftwatch_service.store.group_commit import GroupCommitter

from shiftwatch_service.store.records import HEAD, NO_TIME
from shiftwatch_service.store.streams import MAX_STREAMS_PER_CALL, StreamStore, Write

pytestmark = pytest.mark.anyio


@pytest.fixture
async def store(database):
    store = StreamStore(database)
    await store.commit([creation(store, "taken")])
    return store


def creation(store, stream):
    head = HEAD.pack(b"revision", 0, 1, 100, 0, NO_TIME, 0, 0, 0)
    return Write(store.address(stream), b"", head, b"")


async def create_at_once(store, streams):
    committer = GroupCommitter(store)
    return await asyncio.gather(*(committer.commit([creation(store, each)]) for each in streams))


async def test_concurrent_writes_share_as_few_calls_as_hold_them(store, redis_server):
    def calls():
        with redis_server.client() as redis:
            return redis.info("commandstats")["cmdstat_evalsha"]["calls"]

    streams, before = [f"s{number}" for number in range(MAX_STREAMS_PER_CALL + 1)], calls()
    assert await create_at_once(store, streams) == [set()] * len(streams)
    assert 2 <= calls() - before < 50  # services of other tests may share the server
    assert await store.count() == 1 + len(streams)


async def test_a_conflict_reaches_only_its_own_caller(store):
    assert await create_at_once(store, ["a", "taken", "b"]) == [set(), {b"taken"}, set()]


async def test_two_writes_from_one_head_cannot_both_succeed(store):
    assert sorted(await create_at_once(store, ["a", "a"]), key=len) == [set(), {b"a"}]


async def test_a_caller_that_is_cancelled_does_not_cancel_the_others(store):
    committer = GroupCommitter(store)
    first, second = (asyncio.create_task(committer.commit([creation(store, s)])) for s in "ab")
    await asyncio.sleep(0)
    first.cancel()
    assert await second == set()
    assert await store.load([(store.address("b"), b"")])
