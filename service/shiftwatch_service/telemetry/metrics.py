"""The counters that each worker keeps. `exposition` adds them up and serves them.

Every label takes its values from a small set fixed by the code or by the operator's
configuration, never from a request, so the number of series does not grow with traffic.
"""

from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram

REGISTRY = CollectorRegistry()

_REQUEST_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_DELIVERY_SECONDS = (0.1, 0.25, 0.5, 1, 2.5, 10, 30, 60, 300, 1800, 7200)


def _counter(name: str, meaning: str, *labels: str) -> Counter:
    return Counter(name, meaning, labels, namespace="shiftwatch", registry=REGISTRY)


def _histogram(name: str, meaning: str, label: str, buckets: tuple[float, ...]) -> Histogram:
    return Histogram(
        name, meaning, [label], namespace="shiftwatch", buckets=buckets, registry=REGISTRY
    )


_POINTS = _counter("points", "Points accepted and stored.", "protocol")
_DUPLICATES = _counter("duplicate_points", "Points that their stream already had.", "protocol")
_MISSING = _counter("missing_values", "Null, NaN and infinite values accepted.", "protocol")
_REFUSED = _counter("refused_points", "Points refused or skipped.", "protocol", "reason")
_REFUSED_REQUESTS = _counter(
    "refused_requests", "Monitoring requests refused whole and unread.", "protocol", "reason"
)
_EVENTS = _counter("events", "Changes detected.", "kind")
_INGEST_TIME = _histogram(
    "ingest_duration_seconds", "Time to detect and commit a request.", "protocol", _REQUEST_SECONDS
)
_RESPONSES = _counter("http_responses", "HTTP responses.", "route", "status")
_RESPONSE_TIME = _histogram(
    "http_request_duration_seconds", "Time until a response starts.", "route", _REQUEST_SECONDS
)

CACHE_MISSES = _counter("cache_misses", "Streams that a worker rebuilt from the store.")
EVICTED_STREAMS = _counter("evicted_streams", "Silent streams deleted to make room.")
RELOADS = _counter("config_reloads", "Reloads of the configuration, by worker.", "result")
DAMAGED = _counter("damaged_records", "Stored records that were damaged, and set aside.", "kind")
INCIDENT_NOTICES = _counter("incident_notices", "Incidents opened, escalated, resolved.", "type")
SINK_DELIVERED = _counter("sink_delivered_events", "Events that a sink accepted.", "sink")
SINK_FILTERED = _counter("sink_filtered_events", "Events that a sink's filter left out.", "sink")
SINK_FAILURES = _counter("sink_failures", "Requests to a sink that failed.", "sink")
SINK_ABANDONED = _counter("sink_abandoned_events", "Events that became dead letters.", "sink")
SINK_DELAY = _histogram(
    "sink_delay_seconds", "Time from storing an event to delivering it.", "sink", _DELIVERY_SECONDS
)

DAMAGE_KINDS = (
    "stream",
    "log",
    "workload",
    "deploy",
    "join",
    "event",
    "notice",
    "incident",
    "group",
    "mute",
    "engine",
    "sink",
)
for _kind in DAMAGE_KINDS:  # from zero, so that `increase()` sees the first
    DAMAGED.labels(_kind)


@cache
def _ingest_series(protocol: str) -> tuple[Counter, Counter, Counter, Histogram]:
    """Resolve labels once, as that costs more than counting does."""
    return (
        _POINTS.labels(protocol),
        _DUPLICATES.labels(protocol),
        _MISSING.labels(protocol),
        _INGEST_TIME.labels(protocol),
    )


@cache
def _response_series(route: str, status: int) -> tuple[Counter, Histogram]:
    return _RESPONSES.labels(route, status), _RESPONSE_TIME.labels(route)


def record_ingest(
    protocol: str, *, accepted: int, duplicates: int, missing: int, seconds: float
) -> None:
    """Count one request or message, with its totals over all the streams that it touched."""
    points, duplicate_points, missing_values, duration = _ingest_series(protocol)
    points.inc(accepted)
    if duplicates:
        duplicate_points.inc(duplicates)
    if missing:
        missing_values.inc(missing)
    duration.observe(seconds)


def record_duplicates(protocol: str, points: int) -> None:
    """Count duplicates that were found before ingestion, which counts the rest."""
    _DUPLICATES.labels(protocol).inc(points)


def record_refusal(protocol: str, reason: str, points: int = 1) -> None:
    """Count points that were not stored. `refusals.report_points` also logs them."""
    _REFUSED.labels(protocol, reason).inc(points)


def record_refused_request(protocol: str, reason: str) -> None:
    _REFUSED_REQUESTS.labels(protocol, reason).inc()


def record_event(kind: str) -> None:
    """Count a change, once it is committed."""
    _EVENTS.labels(kind).inc()


def start_sink_series(sink: str) -> None:
    """Expose a sink's counters at zero, so that `increase()` sees the first failure."""
    for counter in (SINK_DELIVERED, SINK_FILTERED, SINK_FAILURES, SINK_ABANDONED):
        counter.labels(sink)


def record_response(route: str, status: int, seconds: float) -> None:
    """Count an HTTP response. `route` is the route's template, not the requested path."""
    responses, duration = _response_series(route, status)
    responses.inc()
    duration.observe(seconds)
