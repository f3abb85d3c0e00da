import gzip
import zlib

import pytest
from google.protobuf import json_format
from google.rpc.status_pb2 import Status
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import (
    ExportMetricsServiceResponse,
)

from tests.support.monitoring import only_stream, streams, values
from tests.support.otlp import (
    CUMULATIVE,
    DELTA,
    JSON,
    PROTOBUF,
    attributes,
    encode,
    export,
    metric,
    nanoseconds,
)
from tests.support.servers import free_port

both_encodings = pytest.mark.parametrize("media_type", [PROTOBUF, JSON])


def decode(reply, message_type):
    if reply.headers["Content-Type"] == PROTOBUF:
        return message_type.FromString(reply.content)
    return json_format.Parse(reply.content, message_type())


@both_encodings
def test_each_type_of_metric(client, media_type):
    numbers = [{"asInt": "30"}, {"asDouble": 50}]
    deltas = [{"asInt": 30, "startTimeUnixNano": nanoseconds(-10)}]
    deltas += [{"asInt": 30, "startTimeUnixNano": nanoseconds(5)}, {"asInt": 7}]
    totals = [{"count": "10", "sum": 100}, {"count": 12, "sum": 106}, {"count": 0}]
    expected = [
        (metric("gauge", "gauge", numbers), [30, 50]),
        (metric("counter", "sum", numbers, CUMULATIVE, isMonotonic=True), [30, 50]),
        (metric("up_down_total", "sum", numbers, CUMULATIVE), [30, 50]),
        (metric("delta", "sum", deltas, DELTA, isMonotonic=True), [3, 6, 7]),
        (metric("delta.histogram", "histogram", totals, DELTA), [10, 106 / 12, None]),
        (metric("histogram", "histogram", totals, CUMULATIVE), [None, 3, None]),
        (metric("exponential", "exponentialHistogram", totals, CUMULATIVE), [None, 3, None]),
        (metric("summary", "summary", totals), [None, 3, None]),
    ]
    reply = export(client, [sent for sent, _ in expected], media_type)
    assert (reply.status_code, reply.headers["Content-Type"]) == (200, media_type)
    assert not decode(reply, ExportMetricsServiceResponse).HasField("partial_success")
    for sent, stored in expected:
        assert values(client, sent["name"]) == stored
        assert only_stream(client, sent["name"])["settings"]["counter"] == (
            sent["name"] == "counter"
        )


def test_a_cumulative_mean_carries_over_requests_and_workers(make_client, prefix):
    workers = [make_client(key_prefix=prefix) for _ in range(2)]
    for i, (count, total) in enumerate([(10, 100), (12, 106), (12, 106), (16, 110)]):
        point = {"timeUnixNano": nanoseconds(count), "count": count, "sum": total}
        export(workers[i % 2], [metric("latency", "histogram", [point], CUMULATIVE)])
    assert values(workers[0], "latency") == [None, 3, 1]


def test_attributes_of_the_resource_and_the_point_become_labels(client):
    resource = {
        "service.name": {"stringValue": "shop"},
        "zone": {"stringValue": "overridden"},
        "telemetry.sdk.version": {"stringValue": "1.0"},
    }
    own = {
        "zone": {"stringValue": "eu"},
        "code": {"intValue": "200"},
        "cached": {"boolValue": False},
        "args": {"arrayValue": {"values": [{"stringValue": "a"}, {"doubleValue": 1.5}]}},
        "map": {"kvlistValue": {"values": attributes({"k": {"bytesValue": "AQI="}})}},
        "unset": {},
    }
    export(
        client,
        [metric("m", "gauge", [{"asInt": 1, "attributes": attributes(own)}])],
        JSON,
        resource,
    )
    assert only_stream(client, "m")["labels"] == {
        "__name__": "m",
        "service.name": "shop",
        "zone": "eu",
        "code": "200",
        "cached": "false",
        "args": '["a",1.5]',
        "map": '{"k":"AQI="}',
    }


def test_json_may_have_hex_ids_unknown_fields_nan_and_gzip(client):
    exemplar = {"traceId": "5b8efff798038103d269b633813fc60c", "spanId": "eee19b7ec3c1b174"}
    points = [{"asDouble": 1, "exemplars": [exemplar], "novelty": 1}, {"asDouble": "NaN"}]
    reply = client.post(
        "/v1/metrics",
        content=gzip.compress(encode([metric("m", "gauge", points)])),
        headers={"Content-Type": "application/json; charset=utf-8", "Content-Encoding": "gzip"},
    )
    assert (reply.status_code, reply.json()) == (200, {})
    assert values(client, "m") == [1, None]


@both_encodings
def test_unusable_points_are_counted_in_a_success(make_client, media_type):
    client = make_client(rules=[{"match": "dropped", "drop": True}])
    no_value, no_time = {"asInt": 9, "flags": 1}, {"asInt": 9, "timeUnixNano": 0}
    metrics = [
        metric("m", "gauge", [{"asInt": 1}, no_value, {}, {}, no_time, {"asInt": 2}]),
        metric("no_sum", "histogram", [{"count": 3}], DELTA),
        metric("no_temporality", "sum", [{"asInt": 1}]),
        metric("", "gauge", [{"asInt": 1}]),
        metric("dropped", "gauge", [{"asInt": 1}]),
        {"name": "no_data"},
    ]
    reply = export(client, metrics, media_type)
    partial = decode(reply, ExportMetricsServiceResponse).partial_success
    assert (reply.status_code, partial.rejected_data_points) == (200, 6)
    assert "neither asDouble nor asInt (2)" in partial.error_message
    assert (len(streams(client)), values(client, "m")) == (1, [1, 2])


def test_bad_requests_get_a_status_message(client):
    good = metric("m", "gauge", [{"asInt": 1}])
    nested = b'{"arrayValue":{"values":[' * 200 + b"]}}" * 200
    deep = b'{"resourceMetrics":[{"resource":{"attributes":[{"value":%b}]}}]}' % nested
    for body, media_type, encoding, status in [
        (encode([good], PROTOBUF)[:-1], PROTOBUF, "", 400),
        (encode([good], PROTOBUF), PROTOBUF, "gzip", 400),
        (encode([good])[:-1], JSON, "", 400),
        (encode([good, metric("m", "gauge", [{"asDouble": "high"}])]), JSON, "", 400),
        (encode([metric("m", "gauge", [{"asInt": 1e300}])]), JSON, "", 400),
        (b"[]", JSON, "", 400),
        (b'{"resourceMetrics": [7]}', JSON, "", 400),
        (deep, JSON, "", 400),
        (b"[" * 100_000, JSON, "", 400),
        (b'{"resourceMetrics":[' + b"{}," * 2_000_000 + b"{}]}", JSON, "", 413),
        (gzip.compress(bytes(17 << 20), 1, mtime=0), PROTOBUF, "gzip", 413),
        (encode([good]), "text/plain", "", 415),
        (encode([good]), JSON, "br", 415),
    ]:
        headers = {"Content-Type": media_type, "Content-Encoding": encoding}
        reply = client.post("/v1/metrics", content=body, headers=headers)
        assert reply.status_code == status, body[:50]
        assert reply.headers["Content-Type"] == (PROTOBUF if media_type == PROTOBUF else JSON)
        assert decode(reply, Status).message
    assert streams(client) == []


def test_without_redis_the_exporter_is_told_to_retry(make_client):
    client = make_client(redis_url=f"redis://127.0.0.1:{free_port()}")
    reply = export(client, [metric("m", "gauge", [{"asInt": 1}])], PROTOBUF)
    assert (reply.status_code, decode(reply, Status).code) == (503, 14)
    assert "Retry-After" in reply.headers


@both_encodings
def test_a_refused_token_gets_a_status_message(make_client, media_type):
    client = make_client(read_tokens=["r" * 20])
    for headers, status, code in [({}, 401, 16), ({"Authorization": "Bearer " + "r" * 20}, 403, 7)]:
        reply = client.post("/v1/metrics", headers={"Content-Type": media_type, **headers})
        assert (reply.status_code, reply.headers["Content-Type"]) == (status, media_type)
        assert (decode(reply, Status).code, "token" in decode(reply, Status).message) == (
            code,
            True,
        )


@pytest.mark.parametrize("window", [zlib.MAX_WBITS, -zlib.MAX_WBITS], ids=["zlib", "bare"])
def test_deflate_is_read_within_the_limit(make_client, window):
    client = make_client(max_body_bytes=10_000)
    headers = {"Content-Type": JSON, "Content-Encoding": "deflate"}
    body = zlib.compress(encode([metric("m", "gauge", [{"asInt": 1}])]), wbits=window)
    bomb = zlib.compress(bytes(10**6), wbits=window)
    for content, status in [(body, 200), (body[:-6], 400), (bomb, 413)]:
        assert client.post("/v1/metrics", content=content, headers=headers).status_code == status
    assert values(client, "m") == [1]
