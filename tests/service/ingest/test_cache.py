import random
from types import SimpleNamespace

import numpy as np
import pytest
from shiftwatch_service.ingest.cache import StreamCache
from shiftwatch_service.ingest.cached_stream import OVERHEAD_BYTES

import shiftwatch as sw
from shiftwatch_service.ingest.batches import Batch


def visit(cache, streams):
    """Use each stream as a worker would, and count the hits."""
    hits = 0
    for name in streams:
        [stream] = cache.take_all([name])
        hits += stream is not None
        cache.put_all({name: stream or SimpleNamespace(nbytes=10)}, [] if stream else [name])
    return hits


def test_the_cache_holds_as_much_as_its_limit_and_no_more():
    cache = StreamCache(1000)
    visit(cache, range(500))
    assert sum(stream is not None for stream in cache.take_all(range(500))) == 100


def test_a_cycle_a_little_too_long_still_mostly_hits():
    random.seed(0)
    cache = StreamCache(10_000)
    assert [visit(cache, range(1100)) for _ in range(10)][-1] > 800


def test_new_streams_displace_those_that_have_gone_quiet():
    random.seed(0)
    cache = StreamCache(1000)
    visit(cache, range(100))
    assert [visit(cache, range(1000, 1050)) for _ in range(100)][-1] == 50


def test_a_stream_that_is_put_twice_counts_once():
    cache = StreamCache(100)
    for _ in range(20):
        cache.put_all({"twice": SimpleNamespace(nbytes=10)}, ["twice"])
    cache.put_all({name: SimpleNamespace(nbytes=10) for name in range(9)})
    assert all(cache.take_all(["twice", *range(9)]))
    assert cache.take_all(["twice"]) == [None]


@pytest.mark.anyio
async def test_a_stream_that_outgrows_the_cache_leaves_it(worker):
    async def is_cached(ingestor):
        """Only a cached stream is found to be gone, once another worker has deleted it."""
        await worker().delete("s")
        return await ingestor.forget_deleted(idle_seconds=0) == {"s"}

    batch = Batch.from_arrays("s", np.ones((1, 1)))
    ingestor = worker(cache_bytes=sw.Detector().nbytes + OVERHEAD_BYTES + 1000)
    await ingestor.ingest([batch], protocol="rest")
    assert await is_cached(ingestor)
    await ingestor.ingest([batch], protocol="rest")
    await ingestor.configure("s", {}, {"note": "x" * 2000})
    assert not await is_cached(ingestor)
