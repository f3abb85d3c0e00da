"""At `max_streams`, streams long silent for their interval make room, and live ones never do."""

import asyncio
import time

import pytest

from shiftwatch_service.ingest.batches import Batch, Receipt
from shiftwatch_service.store.records import SINGLE_ROW
from tests.support.monitoring import counted
from tests.support.servers import wait_until

MIN_SILENCE = 0.5


def send(client, stream, interval=0.01, points=3):
    """Send points so many seconds apart, of which the last is dated now."""
    times = [time.time() - interval * back for back in reversed(range(points))]
    batch = {"values": [1] * points, "timestamps": times}
    return client.post(f"/v1/streams/{stream}/points", json=batch)


def ids(client):
    return [stream["id"] for stream in client.get("/v1/streams").json()["streams"]]


def test_only_the_ended_streams_make_room(make_client, caplog):
    client = make_client(max_streams=6, stream_min_silence=MIN_SILENCE)
    evicted = counted(client, "shiftwatch_evicted_streams_total")
    for stream in ("ended-1", "ended-2"):
        send(client, stream)
    send(client, "hourly", interval=3600)
    send(client, "one-point-so-far", points=1)
    send(client, "uploads-every-ten-minutes", points=60_000)
    send(client, "busy", interval=5)

    wait_until(lambda: send(client, "new-1", interval=60).is_success)
    assert ("ended-1" in ids(client), "ended-2" in ids(client)) == (False, True)
    wait_until(lambda: send(client, "new-2", interval=60).is_success)
    time.sleep(2 * MIN_SILENCE)
    assert send(client, "new-3").json()["code"] == "stream_limit"
    assert ids(client) == [
        "busy",
        "hourly",
        "new-1",
        "new-2",
        "one-point-so-far",
        "uploads-every-ten-minutes",
    ]
    assert counted(client, "shiftwatch_evicted_streams_total") == evicted + 2
    assert caplog.messages.count("Silent streams were deleted to make room") == 1


def test_an_edited_rule_gets_the_room_of_its_old_streams(make_client, prefix):
    def write(client):
        lines = [f"m,n={n} v=1 {time.time_ns() + step}" for n in range(20) for step in (0, 10**6)]
        return client.post("/write", content="\n".join(lines)).is_success

    settings = {"key_prefix": prefix, "max_streams": 20, "stream_min_silence": MIN_SILENCE}
    before = make_client(**settings)
    assert write(before)
    old = ids(before)
    after = make_client(rules=[{"counter": True}], **settings)
    wait_until(lambda: write(after))
    assert len({*old, *ids(after)}) == 40


@pytest.mark.parametrize(
    "settings",
    [{"stream_min_silence": MIN_SILENCE, "stream_idle_expiry": 0}, {"stream_min_silence": "1h"}],
    ids=["expiry is off", "too soon"],
)
def test_nothing_is_evicted_against_the_settings(make_client, settings):
    client = make_client(max_streams=1, **settings)
    send(client, "old")
    time.sleep(2 * MIN_SILENCE)
    assert (send(client, "new").status_code, ids(client)) == (422, ["old"])


@pytest.mark.anyio
async def test_senders_get_time_to_come_back_after_an_outage(database, workers):
    ingestor = await workers.start(max_streams=1, stream_min_silence=MIN_SILENCE)

    async def create(stream):
        batch = Batch(stream, SINGLE_ROW.pack(1, 1) + SINGLE_ROW.pack(2, 1))
        [outcome] = await ingestor.ingest([batch], protocol="rest")
        return isinstance(outcome, Receipt)

    assert await create("old")
    await asyncio.sleep(2 * MIN_SILENCE)
    database.outages.available_since = time.monotonic() + 3600  # as if it had only just come back
    assert not await create("new")
    database.outages.available_since -= 7200
    assert await create("new")
