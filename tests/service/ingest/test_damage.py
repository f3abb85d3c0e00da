"""Damage in the store costs as little as it can, and is reported."""

import itertools
import struct

import numpy as np
import pytest

from shiftwatch_service.ingest.batches import Batch
from tests.support.batches import kept_values, send
from tests.support.series import stepped

pytestmark = pytest.mark.anyio


def flip_a_bit(data):
    return data[:-20] + bytes([data[-20] ^ 1]) + data[-19:]


def from_a_newer_release(checkpoint):
    """The format's number follows a time and a mark."""
    return checkpoint[:12] + struct.pack("<H", 99) + checkpoint[14:]


def neighbour_of(stream, keys):
    names = (f"n{number}" for number in itertools.count())
    return next(each for each in names if keys.partition_of(each) == keys.partition_of(stream))


DAMAGE = {
    "flipped bit": ("checkpoint", flip_a_bit, "checkpoint cannot be opened"),
    "newer checkpoint": ("checkpoint", from_a_newer_release, "format 99"),
    "cut checkpoint": ("checkpoint", lambda data: data[:5], "damaged"),
    "lost checkpoint": ("checkpoint", lambda data: b"", "do not continue"),
    "garbled definition": ("definition", lambda data: data[5:], "definition is damaged"),
    "other definition": ("definition", lambda d: d.replace(b"0.998", b"0.898"), "is damaged"),
    "newer definition": ("definition", lambda d: d.replace(b'"format":3', b'"format":4'), "newer"),
    "garbled points": ("points", lambda data: data[:-1] + b"?", "points are damaged"),
    "cut points": ("points", lambda data: data[:-1], "points are damaged"),
    "garbled head": ("head", lambda data: b"?", "head is damaged"),
    "flipped head": ("head", flip_a_bit, "head is damaged"),
}


@pytest.mark.usefixtures("fixed_turns")
@pytest.mark.parametrize(("part", "spoil", "cause"), DAMAGE.values(), ids=DAMAGE)
async def test_a_damaged_stream_starts_afresh_and_a_newer_one_is_kept(
    database, workers, redis_server, caplog, part, spoil, cause
):
    values, keys, ingestor = stepped(400), database.keys, await workers.start()
    partition, neighbour = keys.partition_of("s"), neighbour_of("s", keys)
    # These leave a checkpoint, a closed page after it, and an open one.
    for stream, cut in itertools.product(["s", neighbour], [(0, 260), (260, 362), (362, 364)]):
        await send(ingestor, values, *cut, stream=stream)
    await workers.stop()
    with redis_server.client() as redis:
        if part == "points":
            redis.lset(key := keys.points(partition, "s"), -1, spoil(redis.lindex(key, -1)))
        else:
            key, field = (
                (keys.heads(partition), "s")
                if part == "head"
                else (keys.state(partition, "s"), part)
            )
            redis.hset(key, field, spoil(redis.hget(key, field)))

    ingestor = await workers.start(upgrade_grace=0)
    batches = [Batch.from_arrays(stream, values[364:], offset=364) for stream in ("s", neighbour)]
    outcome, receipt = await ingestor.ingest(batches, protocol="rest")
    assert receipt.next_offset == 400
    if cause in ("format 99", "newer"):
        assert (outcome.status, outcome.code, cause in outcome.detail) == (409, "damaged", True)
        assert await ingestor.streams.delete("s")
    else:
        [line] = [each for each in caplog.records if each.levelname == "ERROR"]
        assert line.record == "s"
        assert cause in str(line.cause)
        assert redis_server.call("TTL", keys.within(partition, "damaged-state:s")) > 0
    if part == "definition" or cause == "format 99":
        assert (await send(ingestor, values, 0, 400)).accepted == 400
    else:  # its sender goes on from where it is, also with another worker
        later = np.r_[values, values[-100:], values[-50:] + 1000]
        assert (outcome.accepted, outcome.next_offset) == (36, 400)
        assert (await send(await workers.restart(), later, 400, 550)).events[-1]["index"] == 500


@pytest.mark.usefixtures("fixed_turns")
async def test_a_damaged_entry_of_the_log_costs_only_the_last_points_of_its_streams(
    database, workers, redis_server, caplog
):
    values, keys, ingestor = stepped(170), database.keys, await workers.start(history=1000)
    neighbour = neighbour_of("s", keys)
    for stream, cut in itertools.product(
        [neighbour, "s"], itertools.pairwise([0, 130, 140, 150, 160])
    ):
        await send(ingestor, values, *cut, stream=stream)
    await workers.stop()
    with redis_server.client() as redis:
        redis.lset(key := keys.log(keys.partition_of("s")), -2, flip_a_bit(redis.lindex(key, -2)))

    ingestor = await workers.start()
    assert [each.levelname for each in caplog.records].count("ERROR") == 1
    np.testing.assert_array_equal(await kept_values(ingestor, neighbour), values[:160])
    np.testing.assert_array_equal(await kept_values(ingestor), values[:140])
    # The records after the damage must not be taken to continue the points that come now.
    await send(ingestor, values + 1, 140, 150)
    kept = await kept_values(await workers.restart())
    np.testing.assert_array_equal(kept, np.r_[values[:140], values[140:150] + 1])
