"""Decoding of OpenTelemetry metrics (OTLP), and encoding of the replies."""

import base64
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import orjson
from google.protobuf import json_format
from google.protobuf.message import Message
from google.rpc import code_pb2
from google.rpc.status_pb2 import Status
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import (
    ExportMetricsServiceRequest,
    ExportMetricsServiceResponse,
)
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue
from opentelemetry.proto.metrics.v1 import metrics_pb2

from shiftwatch._interface import histograms
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Kind
from shiftwatch_service.protocols.protobuf import parse_binary, parse_json
from shiftwatch_service.protocols.samples import (
    MAX_SERIES_LABELS,
    MAX_UNIT_LENGTH,
    OVERSIZED,
    Refusal,
    Sample,
    Series,
    Since,
    Totals,
    mean,
)

PROTOBUF, JSON = "application/x-protobuf", "application/json"

Attributes: TypeAlias = tuple[tuple[str, str], ...]

# These describe the library that measures, so an upgrade of it would start every stream anew.
_IGNORED_RESOURCE_PREFIX = "telemetry."
_RPC_CODES = {
    401: code_pb2.UNAUTHENTICATED,
    403: code_pb2.PERMISSION_DENIED,
    413: code_pb2.RESOURCE_EXHAUSTED,
    500: code_pb2.INTERNAL,
    503: code_pb2.UNAVAILABLE,
}

_NO_TIME = Refusal("invalid", "a data point has no timeUnixNano")
_NO_NUMBER = Refusal("invalid", "a data point has neither asDouble nor asInt")
_NO_SUM = Refusal("unsupported", "a histogram has no sum, so its mean is unknown")
_NO_TEMPORALITY = Refusal("invalid", "a sum or histogram has no aggregationTemporality")


class Key(NamedTuple):
    """What tells a series from others."""

    name: str
    kind: Kind
    is_delta: bool
    scope: str
    resource: Attributes
    attributes: Attributes
    unit: str = ""


class Export:
    """A parsed request.

    Attributes:
        resources: The attributes of each. They may be replaced before `samples` is read.
        distributions: The buckets of its histograms, once `samples` has given their means.
    """

    def __init__(self, body: bytes, content_type: str) -> None:
        if (media_type := _media_type(content_type)) not in (PROTOBUF, JSON):
            raise Problem(415, "unsupported", f"must be {PROTOBUF} or {JSON}", field="Content-Type")
        parse = parse_json if media_type == JSON else parse_binary
        self._groups = parse(ExportMetricsServiceRequest, body).resource_metrics
        self.distributions: list[Sample[Key]] = []
        self.resources = [
            _attributes(
                a
                for a in group.resource.attributes
                if not a.key.startswith(_IGNORED_RESOURCE_PREFIX)
            )
            for group in self._groups
        ]

    def period(self, resource: int) -> tuple[int, int]:
        """The time of a resource's first point, and when its running totals began. 0 is unknown."""
        time = 0
        for scope in self._groups[resource].scope_metrics:
            for metric in scope.metrics:
                data_type = metric.WhichOneof("data")
                for point in getattr(metric, data_type).data_points[:1] if data_type else ():
                    time = time or point.time_unix_nano
                    if point.start_time_unix_nano and _is_cumulative(metric, data_type):
                        return time, point.start_time_unix_nano
        return time, 0

    def samples(self) -> Iterator[Sample[Key]]:
        """One sample for each data point."""
        for group, resource in zip(self._groups, self.resources, strict=True):
            for scope in group.scope_metrics:
                for metric in scope.metrics:
                    yield from _metric_samples(metric, scope.scope.name, resource)
                    self.distributions += _distributions(metric, scope.scope.name, resource)


def describe(key: Key) -> Series:
    """Label a series with its resource's attributes and its own, which take precedence."""
    labels = dict(key.resource + key.attributes) | {NAME_LABEL: key.name}
    return Series(labels, key.kind, scope=key.scope, is_delta=key.is_delta, unit=key.unit)


def _is_cumulative(metric: metrics_pb2.Metric, data_type: str | None) -> bool:
    temporality = getattr(getattr(metric, data_type or ""), "aggregation_temporality", None)
    return temporality == metrics_pb2.AGGREGATION_TEMPORALITY_CUMULATIVE


def _metric_samples(
    metric: metrics_pb2.Metric, scope: str, resource: Attributes
) -> Iterator[Sample[Key]]:
    data_type = metric.WhichOneof("data")
    if data_type is None:
        return
    name, data, unit = metric.name, getattr(metric, data_type), metric.unit[:MAX_UNIT_LENGTH]
    is_delta = data_type == "sum" and not _is_cumulative(metric, data_type)
    for point in data.data_points:
        if point.flags & metrics_pb2.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK:
            continue
        reading = OVERSIZED if len(resource) > MAX_SERIES_LABELS else _read(data, point)
        if isinstance(reading, Refusal):
            yield reading, 0, math.nan
            continue
        kind, value = reading
        key = Key(name, kind, is_delta, scope, resource, _attributes(point.attributes[:]), unit)
        start = point.start_time_unix_nano if is_delta or kind is not Kind.GAUGE else 0
        yield key, point.time_unix_nano, Since(start, value) if start else value


def _distributions(
    metric: metrics_pb2.Metric, scope: str, resource: Attributes
) -> Iterator[Sample[Key]]:
    data_type = metric.WhichOneof("data")
    if data_type not in ("histogram", "exponential_histogram") or len(resource) > MAX_SERIES_LABELS:
        return
    data, is_delta = getattr(metric, data_type), not _is_cumulative(metric, data_type)
    for point in data.data_points if data.aggregation_temporality else ():
        has_value = not point.flags & metrics_pb2.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK
        if has_value and point.time_unix_nano and (found := _buckets(point)) is not None:
            labels, unit = _attributes(point.attributes[:]), metric.unit[:MAX_UNIT_LENGTH]
            key = Key(metric.name, Kind.HISTOGRAM, is_delta, scope, resource, labels, unit)
            yield key, point.time_unix_nano, Since(point.start_time_unix_nano, found)


def _buckets(point: Any) -> list[histograms.Bucket] | None:
    """None if a histogram has no buckets, or too many."""
    if isinstance(point, metrics_pb2.HistogramDataPoint):
        if not 0 < len(point.explicit_bounds) < histograms.MAX_BUCKETS:
            return None
        counts = enumerate(map(float, point.bucket_counts[: histograms.MAX_BUCKETS]))
        return histograms.explicit_buckets(point.explicit_bounds[:], counts)
    sides = {1: point.positive, -1: point.negative}
    if sum(len(side.bucket_counts) for side in sides.values()) > histograms.MAX_BUCKETS:
        return None
    found = histograms.usable([(0.0, 0.0, float(point.zero_count))])
    for sign, side in sides.items():  # a bucket's index is that of its lower bound here
        counts = enumerate(map(float, side.bucket_counts[:]), side.offset + 1)
        found += histograms.exponential_buckets(point.scale, counts, sign)
    return found


def _read(data: Any, point: Any) -> tuple[Kind, float | Totals] | Refusal:
    if not point.time_unix_nano:
        return _NO_TIME
    if isinstance(data, metrics_pb2.Summary):
        return Kind.MEAN, Totals(point.sum, float(point.count))
    if isinstance(data, metrics_pb2.Gauge):
        return _read_number(point, Kind.GAUGE)
    if data.aggregation_temporality == metrics_pb2.AGGREGATION_TEMPORALITY_UNSPECIFIED:
        return _NO_TEMPORALITY
    is_delta = data.aggregation_temporality == metrics_pb2.AGGREGATION_TEMPORALITY_DELTA
    if not isinstance(data, metrics_pb2.Sum):
        return _read_histogram(point, is_delta)
    if is_delta:
        return _read_number(point, Kind.GAUGE, per=_interval_seconds(point))
    return _read_number(point, Kind.COUNTER if data.is_monotonic else Kind.GAUGE)


def _read_number(point: Any, kind: Kind, per: float = 1.0) -> tuple[Kind, float | Totals] | Refusal:
    field = point.WhichOneof("value")
    return _NO_NUMBER if field is None else (kind, getattr(point, field) / per)


def _read_histogram(point: Any, is_delta: bool) -> tuple[Kind, float | Totals] | Refusal:
    if point.count and not point.HasField("sum"):
        return _NO_SUM
    totals = Totals(point.sum, float(point.count))
    return (Kind.GAUGE, mean(*totals)) if is_delta else (Kind.MEAN, totals)


def _interval_seconds(point: metrics_pb2.NumberDataPoint) -> float:
    """The time that a delta covers, or 1 where it is not given, to leave the delta as it is."""
    start, end = point.start_time_unix_nano, point.time_unix_nano
    return (end - start) / 1e9 if 0 < start < end else 1.0


def _attributes(attributes: Iterable[KeyValue]) -> Attributes:
    return tuple([(attribute.key, _text(attribute.value)) for attribute in attributes])


def _text(value: AnyValue) -> str:
    plain = value.string_value or _plain(value)
    return plain if isinstance(plain, str) else orjson.dumps(plain).decode()


def _plain(value: AnyValue) -> object:
    match value.WhichOneof("value"):
        case None:
            return ""
        case "array_value":
            return [_plain(item) for item in value.array_value.values]
        case "kvlist_value":
            return {item.key: _plain(item.value) for item in value.kvlist_value.values}
        case "bytes_value":
            return base64.b64encode(value.bytes_value).decode()
        case scalar:
            return getattr(value, scalar)


def reply_type(content_type: str) -> str:
    return PROTOBUF if _media_type(content_type) == PROTOBUF else JSON


def _media_type(content_type: str) -> str:
    return content_type.partition(";")[0].strip().lower()


def success(media_type: str, rejected: int, explanation: str) -> bytes:
    """The body of a 200 reply, which counts the points that could not be used."""
    reply = ExportMetricsServiceResponse()
    if rejected:
        reply.partial_success.rejected_data_points = rejected
        reply.partial_success.error_message = explanation
    return _encode(reply, media_type)


def failure(media_type: str, problem: Problem) -> bytes:
    """The body of an error reply."""
    code = _RPC_CODES.get(problem.status, code_pb2.INVALID_ARGUMENT)
    return _encode(Status(code=code, message=problem.detail), media_type)


def _encode(message: Message, media_type: str) -> bytes:
    if media_type == PROTOBUF:
        return message.SerializeToString()
    return orjson.dumps(json_format.MessageToDict(message))
