"""The main job, on each kind of store: the service's events are exactly the library's."""

from contextlib import ExitStack

import numpy as np
import pytest

from tests.support import topologies
from tests.support.programs import require
from tests.support.replay import over_rest, over_websocket, replay_through_a_kill
from tests.support.series import as_detected, body, expected_events, stepped
from tests.support.servers import RedisServer

BATCH = 97


@pytest.fixture(params=["embedded", "redis-server", "cluster"])
def redis_url(request, tmp_path):
    with ExitStack() as stack:
        if request.param == "cluster":
            yield stack.enter_context(topologies.cluster(tmp_path)).url
        elif request.param == "redis-server":
            yield stack.enter_context(RedisServer(tmp_path, binary=require("redis-server"))).url
        else:
            yield None


def latency():
    values = np.exp(stepped(4000, every=700) / 10 - 7)
    values[np.random.default_rng(0).random(len(values)) < 0.01] = np.nan
    return values


def messages(values):
    batches = [body(values, at, at + BATCH) for at in range(0, len(values), BATCH)]
    for batch in batches:
        batch["values"] = np.where(np.isnan(batch["values"]), None, batch["values"]).tolist()
    return batches


def test_a_kill_and_resent_batches_change_no_event(redis_url, serve):
    service = serve(redis_url=redis_url)
    series = {"latency": latency(), "sensors": stepped(1200, 8, every=250)}
    transfers = [
        (f"{name}.{transport.__name__}", transport, messages(values))
        for name, values in series.items()
        for transport in (over_websocket, over_rest)
    ]
    replies = replay_through_a_kill(service, transfers)

    for stream, answers in replies.items():
        values = series[stream.partition(".")[0]]
        stored = service.events(stream)
        assert len(stored) >= 4
        assert as_detected(stored) == expected_events(values)
        assert [event for answer in answers for event in answer["events"]] == stored
        assert sum(answer["accepted"] for answer in answers) == len(values)
        assert sum(answer["duplicates"] for answer in answers) == BATCH + len(values) % BATCH
    assert len(service.events()) == sum(len(service.events(stream)) for stream in replies)

    listed = service.http.get("/v1/streams", params={"search": "REST"}).json()["streams"]
    assert [stream["id"] for stream in listed] == ["latency.over_rest", "sensors.over_rest"]
    assert service.http.delete("/v1/streams/latency.over_rest").status_code == 204
    assert service.stop() == 0
    assert '"level": "error"' not in service.log
