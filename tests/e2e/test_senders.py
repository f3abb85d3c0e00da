"""The official OpenTelemetry and InfluxDB clients, against a live service."""

import pytest
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader
from opentelemetry.sdk.resources import Resource

from tests.support.monitoring import START_SECONDS, only_stream, step_series, values
from tests.support.remote_write import post
from tests.support.servers import wait_until


def changes(service, name):
    events = service.events(only_stream(service.http, name)["id"])
    return [(event["index"], event["kind"], event["direction"]) for event in events]


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")


def test_the_opentelemetry_sdk_produces_events(live_service):
    service = live_service
    exporter = OTLPMetricExporter(
        f"{service.url}/v1/metrics", compression=Compression.Gzip, timeout=60
    )
    reader = PeriodicExportingMetricReader(exporter, export_interval_millis=float("inf"))
    provider = MeterProvider([reader], Resource.create({"service.name": "shop"}))
    meter = provider.get_meter("test")
    depth, latency = meter.create_gauge("queue.depth"), meter.create_histogram("order.latency")
    requests = meter.create_counter("order.requests")
    for value in step_series(before=200, after=40):
        depth.set(value, {"queue": "orders"})
        latency.record(value - 5)
        latency.record(value + 5)
        requests.add(1)
        provider.force_flush(60_000)
    provider.shutdown()

    assert changes(service, "queue.depth") == [(200, "level", "up")]
    assert changes(service, "order.latency") == [(200, "level", "up")]
    assert only_stream(service.http, "order.requests")["settings"]["counter"] is True
    labels = only_stream(service.http, "queue.depth")["labels"]
    assert (labels["service.name"], labels["queue"]) == ("shop", "orders")


def test_influxdb_client_produces_an_event_and_is_told_of_a_bad_line(live_service):
    service = live_service
    records = [
        Point("room temperature").tag("room", "hall, east").field("c", value).time(second, "s")
        for second, value in enumerate(step_series(), start=START_SECONDS)
    ]
    with InfluxDBClient(service.url, "unused", org="o", enable_gzip=True, timeout=60_000) as client:
        assert (client.ping(), client.version()) == (True, "1.8.0")
        writer = client.write_api(SYNCHRONOUS)
        writer.write("bucket", record=records)
        with pytest.raises(ApiException) as refusal:
            writer.write("bucket", record="m v=oops")

    assert "unable to parse line 1" in refusal.value.message
    assert changes(service, "room temperature_c") == [(300, "level", "up")]
    assert only_stream(service.http, "room temperature_c")["labels"]["room"] == "hall, east"


def test_a_waiting_value_survives_a_kill(serve):
    config = '[[rules]]\nname = "pair"\njoin = ["a", "b"]\nwait = 5'
    service = serve(config=config, redis_url=None)
    start = START_SECONDS * 1000
    post(service.http, [({"__name__": "a"}, [(start, 1), (start + 1000, 2)])]).raise_for_status()
    service.kill()
    service.start()
    post(service.http, [({"__name__": "b"}, [(start, 10)])]).raise_for_status()
    wait_until(lambda: len(values(service.http, "pair")) == 2, "the second row to stop waiting")
    assert values(service.http, "pair") == [[1, 10], [2, None]]
