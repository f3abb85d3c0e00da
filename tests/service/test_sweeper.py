from tests.support.series import body, stepped
from tests.support.servers import wait_until


def test_idle_streams_expire_whole_and_busy_ones_stay(make_client, redis_server):
    client = make_client(stream_idle_expiry="3s", sweep_interval="100ms", key_prefix="idle-test")
    client.post("/v1/streams/idle/points", json=body(stepped(1500)))

    def only_busy_is_left():
        client.post("/v1/streams/busy/points", json={"values": [1]})
        return [stream["id"] for stream in client.get("/v1/streams").json()["streams"]] == ["busy"]

    wait_until(only_busy_is_left)
    assert redis_server.call("KEYS", "idle-test:*:idle") == []
    assert client.post("/v1/streams/idle/points", json={"values": [1]}).json()["next_offset"] == 1


def events(client, **query):
    return client.get("/v1/events", params=query).json()["events"]


def test_only_the_newest_events_are_kept(make_client, redis_server):
    client = make_client(max_events=3, partitions=1, sweep_interval="100ms", key_prefix="trim-test")
    sent = client.post("/v1/streams/s/points", json=body(stepped(4000))).json()["events"]
    assert len(sent) > 6
    wait_until(lambda: events(client) == sent[-3:])
    assert events(client, stream="s") == sent[-3:]
    assert redis_server.call("ZCARD", "trim-test:{0}:event-index") == 3


def test_old_events_expire_and_zero_means_never(make_client):
    forever = make_client(event_retention=0, stream_idle_expiry=0, sweep_interval="50ms")
    brief = make_client(event_retention="500ms", sweep_interval="50ms")
    for client in (forever, brief):
        [event] = client.post("/v1/streams/s/points", json=body(stepped(500))).json()["events"]
    wait_until(lambda: events(brief) == [])
    assert brief.get("/v1/streams/s").json()["last_change"] == event
    assert len(events(forever, stream="s")) == 1
