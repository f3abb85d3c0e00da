"""Choose the series that feed a workload's signals, and the part that each plays."""

import hashlib
import re
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from shiftwatch._wording.series import MEAN_SUFFIX, NAME_LABEL, Labels, series_text
from shiftwatch._wording.units import unit_code
from shiftwatch._workloads import meanings
from shiftwatch._workloads.buckets import upper_bound
from shiftwatch._workloads.identity import (
    TEMPLATE,
    VERSION,
    is_of_pod,
    replica_of,
    service_of,
    template_of,
    workload_of,
)
from shiftwatch._workloads.outcomes import OUTCOME_LABELS, Outcome, outcome_of
from shiftwatch._workloads.places import HOST, INSTANCE, POD, place_labels, spellings, value_of

Pairs = tuple[tuple[str, str], ...]


class Form(StrEnum):
    """What a series' values are."""

    GAUGE = "gauge"
    COUNTER = "counter"
    TOTALS = "totals"  # each is a running sum and its count
    BUCKETS = "buckets"  # each is all of a histogram's buckets


class Role(StrEnum):
    REQUESTS = "requests"
    ERRORS = "errors"  # a counter of failed requests, beside that of all
    HISTOGRAM = "histogram"  # of the time that requests take
    MEAN = "mean"  # a sum and a count
    LEVEL = "level"  # a gauge that is averaged over the replicas
    UP = "up"
    BUILD = "build"  # its labels tell the version
    PRESENCE = "presence"  # it only shows that a pod exists
    SUM = "sum"  # a term of a rule's own signal; the next two are those of a ratio
    OVER = "over"
    SUM_AND_OVER = "sum_and_over"


class Measure(NamedTuple):
    """What one replica measures, in one series or, like a classic histogram, in several.

    Attributes:
        key: Tells it from all others of its workload.
        family: The name of a metric of the requests that the replica serves, if it is one.
        seconds: Its unit of time.
        output: A series in Prometheus's notation, in which it is merged with other replicas'.
        unit: The code of that one's unit.
        is_delta: Whether each value is of one interval alone, and not a running total.
        is_ratio: Whether it is a term of a rule that divides one sum by another.
    """

    key: str
    role: Role
    form: Form
    replica: str
    family: str = ""
    outcome: Outcome = Outcome.UNKNOWN
    seconds: float = 1.0
    output: str = ""
    unit: str = ""
    version: str = ""
    is_delta: bool = False
    is_ratio: bool = False


class Input(NamedTuple):
    """A series that feeds a measure.

    Attributes:
        part: A bucket's upper bound, `sum` or `count`, if the measure has several series.
        labels: Those that may be true of the whole replica.
        sender: Which of several servers that scrape the same targets it came from.
    """

    measure: Measure
    part: str
    labels: Pairs
    template: str = ""
    sender: str = ""


SUM, COUNT = "sum", "count"

_ROUTE = spellings("http.route", "route", "handler", "path", "uri", "url", "http.target")
_OF_REQUEST = frozenset(
    (*OUTCOME_LABELS, *_ROUTE, NAME_LABEL, "le", "quantile", "method", "verb", "exception")
)
_OF_REQUEST_PREFIX = re.compile(r"(http|rpc|grpc|url|error|network|span|otel|source|request)[._]")
_OF_REPLICA = frozenset((*POD, *INSTANCE, *HOST, *VERSION, *TEMPLATE, "uid", "pod_ip", "image"))
_OF_REPLICA_PREFIX = re.compile(
    r"(process|host|os|container|k8s[._](pod|node|replicaset)|net[._]host|server|cloud)[._]"
)
_PROBE_ROUTE = re.compile(
    r"/(actuator/|-/)?(metrics|prometheus|(health|ready|live)[yz]?|ping)(/.*)?"
)

# These match a name's words, without the `_total`, `_bucket`, `_sum` or `_count`.
_NOT_SERVED = re.compile(
    r"^(node|kube|container|promhttp|go|process)_"
    r"|(^|_)(client|outgoing|outbound|upstream|external|cache|db|sql|size|bytes|active)(_|$)"
)
_REQUESTS = re.compile(r"(\w+_)?(requests?(_count)?|server_handled)|traces_span_?metrics_calls")
_ERRORS = re.compile(
    r"(\w+_)?(requests?_(errors|failed|failures)|failed_requests|http_errors)|errors"
)
_TIME = r"(_?(milli|micro)?seconds|_ms)"
_REQUEST_TIME = re.compile(
    rf"(\w+_)?(requests?|server|response|http|g?rpc)_((duration|latency|time){_TIME}?|seconds)"
    rf"|(\w+_)?(request_processing|server_handling)_seconds|latency{_TIME}?"
    rf"|traces_span_?metrics_(latency|duration){_TIME}?"
)
_BUILD = re.compile(r"(?!go_|\w*exporter_)(\w+_)?(build|version)_info|app_info")
_PRESENCE = ("kube_pod_info", "container_start_time_seconds", "target_info", "k8s_pod_phase")
_SECONDS = {"milliseconds": 1e-3, "millis": 1e-3, "ms": 1e-3, "microseconds": 1e-6, "us": 1e-6}
_SUFFIX = re.compile(r"_(total|bucket|sum|count)$")
_COUNTS = (Role.REQUESTS, Role.ERRORS)
_AVERAGED = (meanings.LATENCY, meanings.ERROR_SHARE, meanings.SUCCESS)


def input_of(
    labels: Labels, form: Form, unit: str = "", *, is_delta: bool = False
) -> tuple[Pairs, Input] | None:
    """The labels of the workload that a series feeds, if it does, and how.

    The series' name is among its labels, as `__name__`. `unit` is the one that it declares.
    """
    name = labels[NAME_LABEL]
    role, part, stem, is_of_requests = _role_by_name(name, form)
    if role is None or (role is Role.LEVEL and not is_of_pod(labels)):
        return None
    is_bucket = role is Role.HISTOGRAM and form is Form.COUNTER
    if is_bucket and not (part := upper_bound(labels.get("le", ""))):
        return None
    workload = workload_of(labels)
    needs_service = role in (Role.UP, Role.PRESENCE) and (workload is None or workload.is_host)
    if needs_service and (workload := service_of(labels)) is None:
        return None
    # Without a workload there is nothing to merge over, and only the share of errors is news.
    is_of_requests &= _is_served(labels) and (bool(workload) or role in _COUNTS)
    if not is_of_requests and (role in (*_COUNTS, Role.HISTOGRAM) or form is Form.TOTALS):
        return None
    own = workload.labels if workload else tuple(place_labels(labels).items())
    code, output = unit_code(stem, unit), ""
    if role is Role.LEVEL or (role is Role.MEAN and (_has_route(labels) or not is_of_requests)):
        lasting = without_replica(labels) | dict(own)
        output = series_text(stem + MEAN_SUFFIX, lasting)
    version = value_of(labels, (*VERSION, "revision") if role is Role.BUILD else VERSION)
    measure = Measure(
        key_of(stem, role, labels),
        role,
        form,
        "" if workload and workload.is_host else replica_of(labels),
        stem if is_of_requests else "",
        outcome_of(labels),
        _SECONDS.get(code, 1.0),
        output,
        code,
        version,
        is_delta,
    )
    return own, Input(measure, part, _of_whole_replica(labels), template_of(labels))


def key_of(stem: str, role: Role, labels: Labels) -> str:
    rest = sorted(each for each in labels.items() if each[0] not in (NAME_LABEL, "le"))
    text = ascii((stem, role.value, rest))
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


def without_replica(labels: Labels) -> dict[str, str]:
    """Those that outlast a pod and a release. The name is left out too."""
    return {
        name: value
        for name, value in labels.items()
        if not (name == NAME_LABEL or name in _OF_REPLICA or _OF_REPLICA_PREFIX.match(name))
    }


def role_of(name: str, form: Form) -> Role | None:
    return _role_by_name(name, form)[0]


@lru_cache(maxsize=16_384)
def _role_by_name(name: str, form: Form) -> tuple[Role | None, str, str, bool]:
    """With the part, the name without its suffix, and whether that is one of requests served."""
    stem = _SUFFIX.sub("", name) if form is Form.COUNTER else name
    suffix, words = name[len(stem) + 1 :], meanings.words_of(stem)[-200:]
    is_served = not _NOT_SERVED.search(words)
    is_time = is_served and bool(_REQUEST_TIME.fullmatch(words))
    role: Role | None = None
    if form is Form.GAUGE:
        role = _role_of_gauge(name, words)
    elif form is Form.BUCKETS or suffix == "bucket":
        role = Role.HISTOGRAM if is_time else None
    elif form is Form.TOTALS:
        role = Role.MEAN if is_time else None  # it is watched as a mean already
    elif is_served and _ERRORS.fullmatch(words) and suffix != SUM:
        return Role.ERRORS, "", stem, True
    elif is_served and _REQUESTS.fullmatch(words) and suffix != SUM:
        return Role.REQUESTS, "", stem, True
    elif suffix in (SUM, COUNT) and words != "go_gc_duration_seconds":  # every exporter has that
        return Role.MEAN, suffix, stem, is_time
    return role, "", stem, is_time and form is not Form.GAUGE


def _role_of_gauge(name: str, words: str) -> Role | None:
    if name == "up":
        return Role.UP
    if _BUILD.fullmatch(words):
        return Role.BUILD
    if words in _PRESENCE:
        return Role.PRESENCE
    return Role.LEVEL if meanings.meaning_of(name, {}) in _AVERAGED else None


def _is_served(labels: Labels) -> bool:
    """Whether requests are the replica's own work: not its calls to others, nor probes of it."""
    kind = value_of(labels, spellings("span.kind"))
    is_call = labels.get("reporter") == "source" or labels.get("direction") == "outbound"
    is_call |= bool(kind) and not kind.endswith(("SERVER", "CONSUMER"))
    return not (is_call or _PROBE_ROUTE.fullmatch(value_of(labels, _ROUTE)))


def _has_route(labels: Labels) -> bool:
    return bool(value_of(labels, (*_ROUTE, *spellings("grpc_method", "rpc.method", "span.name"))))


def _of_whole_replica(labels: Labels) -> Pairs:
    return tuple(
        (name, value)
        for name, value in sorted(labels.items())
        if not (name in _OF_REQUEST or _OF_REQUEST_PREFIX.match(name))
    )
