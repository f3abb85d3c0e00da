"""`/metrics` of the whole app."""

import subprocess

from tests.support.metrics import scrape
from tests.support.programs import require
from tests.support.servers import RedisServer

STEP = [0.0] * 300 + [10.0] * 100


def test_points_duplicates_refusals_and_events_are_counted(make_client):
    client = make_client(max_streams=1)
    before = scrape(client)
    for _ in range(2):
        client.post("/v1/streams/a/points", json={"values": [None, *STEP], "offset": 0})
    assert client.post("/v1/streams/b/points", json={"values": [1, 2]}).is_client_error
    after = scrape(client)

    def rise(name):
        return after[name] - before[name]

    assert rise('shiftwatch_points_total{protocol="rest"}') == 401
    assert rise('shiftwatch_duplicate_points_total{protocol="rest"}') == 401
    assert rise('shiftwatch_missing_values_total{protocol="rest"}') == 1
    assert rise('shiftwatch_refused_points_total{protocol="rest",reason="stream_limit"}') == 2
    assert rise('shiftwatch_events_total{kind="level"}') == 1
    assert rise('shiftwatch_ingest_duration_seconds_count{protocol="rest"}') == 3
    route = 'route="/v1/streams/{id}/points"'
    assert rise(f'shiftwatch_http_responses_total{{{route},status="200"}}') == 2
    assert rise(f"shiftwatch_http_request_duration_seconds_count{{{route}}}") == 3
    assert (after["shiftwatch_streams"], after["shiftwatch_store_up"]) == (1, 1)


def test_no_request_can_add_a_series_of_its_own_naming(client):
    client.post("/v1/streams/invented/points", json={"values": [1]})
    client.get("/invented")
    client.request("INVENTED", "/v1/streams")
    assert "invented" not in client.get("/metrics").text.lower()


def test_promtool_finds_no_fault(make_client):
    client = make_client(sinks=[{"name": "a", "type": "webhook", "url": "http://127.0.0.1:1"}])
    client.post("/v1/streams/a/points", json={"values": [1]})
    command = [require("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=client.get("/metrics").content, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_counters_are_served_while_the_store_is_down(make_client, tmp_path):
    with RedisServer(tmp_path) as server:
        client = make_client(redis_url=server.url)
        client.post("/v1/streams/a/points", json={"values": [1]})
        server.kill()
        metrics = scrape(client)
    assert metrics["shiftwatch_store_up"] == 0
    assert "shiftwatch_streams" not in metrics
    assert metrics['shiftwatch_points_total{protocol="rest"}'] >= 1
