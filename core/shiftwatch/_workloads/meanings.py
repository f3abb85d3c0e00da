"""Tell from a series' name which way is bad, and for whom."""

import re
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

from shiftwatch._wording.series import Labels
from shiftwatch._workloads.outcomes import Outcome, outcome_of


class Harm(StrEnum):
    """The moves that can open an incident."""

    UP = "up"
    DOWN = "down"
    COLLAPSE = "collapse"  # a fall to a small share of the level
    BOTH = "both"
    NONE = "none"


@dataclass(frozen=True, eq=False)
class Meaning:
    """What is known of a series.

    Attributes:
        reaches_users: Whether users feel its harm.
        is_resource: Whether it is of the machine or the runtime, and so ranks below that.
        follows_traffic: Whether it may move just because the number of requests does.
        most_left: The share of its level, at most, that is left after a collapse.
    """

    harm: Harm
    reaches_users: bool = False
    is_resource: bool = False
    follows_traffic: bool = False
    most_left: float = 0.4


UNKNOWN = Meaning(Harm.BOTH, follows_traffic=True)
BOOKKEEPING = Meaning(Harm.NONE)
LATENCY = Meaning(Harm.UP, reaches_users=True)
ERROR_SHARE = Meaning(Harm.UP, reaches_users=True)
ERRORS = Meaning(Harm.UP, reaches_users=True, follows_traffic=True)
SUCCESS = Meaning(Harm.DOWN, reaches_users=True)
# An autoscaler may well halve them.
REPLICAS = Meaning(Harm.COLLAPSE, reaches_users=True, most_left=0.25)
TRAFFIC = Meaning(Harm.COLLAPSE, follows_traffic=True)
ALL_TRAFFIC = Meaning(Harm.COLLAPSE, reaches_users=True)
MISSING_REPLICAS = Meaning(Harm.UP, is_resource=True)
FAULTS = Meaning(Harm.UP, is_resource=True)
SATURATION = Meaning(Harm.UP, is_resource=True, follows_traffic=True)
HEADROOM = Meaning(Harm.DOWN, is_resource=True, follows_traffic=True)
THROUGHPUT = Meaning(Harm.COLLAPSE, is_resource=True, follows_traffic=True)
OTHER_RESOURCE = Meaning(Harm.BOTH, is_resource=True, follows_traffic=True)

_SYSTEM = r"^(node|windows|system|container|process|go|jvm|kube|kubelet|k8s)_(\w+_)?"
_ERROR = r"(errors?|errs|fail(s|ed|ures?)|exceptions?|timeouts|5xx)"
_SLOW = r"(latency|latencies|duration|(response|request|handling|processing)_(time|seconds)|rtt)"
_SHARE = r"(ratio|rate|percent|percentage|pct|share)"

# The first row whose pattern is found, as whole words, in a name like `node_memory_mem_free_bytes`.
MEANINGS = (
    (r"^workload_(latency|mean_latency|slowest_replica)$", LATENCY),
    (r"^workload_errors$", ERROR_SHARE),
    (r"^workload_traffic$", ALL_TRAFFIC),
    (r"^workload_replicas_up$", BOOKKEEPING),
    (r"^(node_)?scrape|^promhttp|(created|info|labels|annotations|generation)$", BOOKKEEPING),
    (r"(timestamp|(start|boot|gc|^node)_time|last_seen|uptime)(_seconds)?$", BOOKKEEPING),
    (r"^kube_\w+_(spec|metadata|resource_requests|resource_limits)", BOOKKEEPING),
    # These flip whenever a pod ends. Its owner's counts tell whether one is missing.
    (r"^kube_pod_(container_)?status(?!_restarts)|^k8s_(pod_phase|container_ready)", BOOKKEEPING),
    (r"(replicas|number)_unavailable", MISSING_REPLICAS),
    (r"(replicas|number)_(available|ready)|(available|ready)_(replicas|pods)", REPLICAS),
    (r"^k8s_deployment_available", REPLICAS),
    (r"replicas|replica_count|desired|number_scheduled", BOOKKEEPING),
    (r"restarts?|oom|evictions?", FAULTS),
    (r"free|avail|available|idle|remaining", HEADROOM),
    (rf"{_SYSTEM}({_ERROR}|drops?|dropped)", FAULTS),
    (rf"{_SYSTEM}network_(io|(receive|transmit)_(bytes|packets))", THROUGHPUT),
    (rf"{_SYSTEM}({_SLOW}|gc)", SATURATION),
    (rf"{_SLOW}(_\w+)?_count$", TRAFFIC),
    (_SLOW, LATENCY),
    (rf"{_ERROR}_{_SHARE}", ERROR_SHARE),
    (_ERROR, ERRORS),
    (rf"^up$|^probe_success|availability|apdex|(success|uptime)_{_SHARE}|healthy$", SUCCESS),
    (rf"(up|hit_{_SHARE})$", Meaning(Harm.DOWN)),
    (r"success(es|ful)?(_total|_count)", TRAFFIC),
    (r"success$", SUCCESS),
    (r"cpu|mem|memory|load(1|5|15)|load_average|utili[sz]ation|saturation|pressure", SATURATION),
    (r"usage|used|in_?flight|in_progress|active_requests|throttled|goroutines", SATURATION),
    (r"queue$|queue_(length|depth|size)|backlog|lag", SATURATION),
    (rf"{_SYSTEM}[a-z0-9]+", OTHER_RESOURCE),
    (r"requests|request_(count|rate)|handled|calls|queries|traffic|throughput|[qrt]ps", TRAFFIC),
)
_PATTERNS = [(re.compile(rf"(?<![^_])(?:{each})(?![^_])"), meaning) for each, meaning in MEANINGS]
_WORD_BREAK = re.compile(r"[^A-Za-z0-9]+|(?<=[a-z0-9])(?=[A-Z])")
_PLACE = re.compile(r"^[^(\[ ]*/(?=..)")
_LONGEST_NAME = 200


def meaning_of(name: str, labels: Labels) -> Meaning:
    """In a name such as `db/cpu`, only the last part counts."""
    last_part = _PLACE.sub("", name[-_LONGEST_NAME:])
    meaning = _by_name(last_part)
    if meaning is TRAFFIC and outcome_of(labels) in (Outcome.ERROR, Outcome.PASSED_ON):
        return ERRORS
    state = labels.get("mode") or labels.get("state")
    return HEADROOM if meaning is SATURATION and state in ("idle", "free") else meaning


def has_known_meaning(name: str, labels: Labels) -> bool:
    return meaning_of(name, labels) is not UNKNOWN


def words_of(name: str) -> str:
    """``node_memory_mem_free_bytes``, however the words were joined."""
    return _WORD_BREAK.sub("_", name).strip("_").lower()


@lru_cache(maxsize=16_384)
def _by_name(name: str) -> Meaning:
    words = words_of(name)
    return next((meaning for pattern, meaning in _PATTERNS if pattern.search(words)), UNKNOWN)
