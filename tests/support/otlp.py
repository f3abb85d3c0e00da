"""OTLP export requests."""

import orjson
from google.protobuf import json_format
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest

from tests.support.monitoring import START_SECONDS

PROTOBUF, JSON = "application/x-protobuf", "application/json"
DELTA, CUMULATIVE = 1, 2


def nanoseconds(seconds):
    return str((START_SECONDS + seconds) * 10**9)


def metric(name, data_type, points, temporality=None, **data):
    """A metric in OTLP's JSON, whose points are ten seconds apart."""
    timed = [{"timeUnixNano": nanoseconds(10 * i), **point} for i, point in enumerate(points)]
    if temporality is not None:
        data["aggregationTemporality"] = temporality
    return {"name": name, data_type: {"dataPoints": timed, **data}}


def attributes(pairs):
    return [{"key": key, "value": value} for key, value in pairs.items()]


def encode(metrics, media_type=JSON, resource=None, scope=""):
    group = {"resource": {"attributes": attributes(resource or {})}}
    document = {
        "resourceMetrics": [
            group | {"scopeMetrics": [{"scope": {"name": scope}, "metrics": metrics}]}
        ]
    }
    if media_type == JSON:
        return orjson.dumps(document)
    return json_format.ParseDict(document, ExportMetricsServiceRequest()).SerializeToString()


def export(client, metrics, media_type=JSON, resource=None, scope=""):
    body = encode(metrics, media_type, resource, scope)
    return client.post("/v1/metrics", content=body, headers={"Content-Type": media_type})
