"""What every decoder produces: samples of labelled series."""

import re
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, TypeAlias, TypeVar

from shiftwatch_service.ingest.batches import Skipped
from shiftwatch_service.protocols.buckets import Bucket

# A series with more is refused unread. A stream's own limits are lower, and apply after the rules
# have had their chance to leave labels out.
MAX_SERIES_LABELS = 256
MAX_SERIES_CHARACTERS = 32_768
MAX_UNIT_LENGTH = 32

_COUNTER_NAME = re.compile(
    r""".*_(total|count|sum|bucket)
    # node-exporter passes the kernel's statistics on with no type. All but these few are counters.
    | node_netstat_(?!\w*CurrEstab|Ip_Forwarding|Ip_DefaultTTL|Tcp_Rto|Tcp_MaxConn)\w+
    | node_vmstat_(?!nr_|workingset_nodes)\w+""",
    re.VERBOSE,
)

_Key = TypeVar("_Key")


class Kind(StrEnum):
    """How the values of a series become the number that is watched."""

    GAUGE = "gauge"  # as they are
    COUNTER = "counter"  # their increase per second
    MEAN = "mean"  # they are `Totals`: the increase of the sum over that of the count
    HISTOGRAM = "histogram"  # they are all its buckets: the quantiles of their increase


def kind_by_name(name: str) -> Kind:
    """Tell a counter as Prometheus's conventions do."""
    return Kind.COUNTER if _COUNTER_NAME.fullmatch(name) else Kind.GAUGE


class Totals(NamedTuple):
    """The running totals of a cumulative histogram."""

    total: float
    observations: float


@dataclass(frozen=True, slots=True)
class Series:
    """A series. Its name is the label `__name__`.

    Attributes:
        scope: The library that measures it, for a protocol that tells series apart by that.
        is_delta: Whether each value is of one interval alone. A rate of zero is then left out.
        unit: As the sender declares it.
    """

    labels: dict[str, str]
    kind: Kind = Kind.GAUGE
    is_bucket: bool = False
    scope: str | None = None
    is_delta: bool = False
    unit: str = ""


@dataclass(frozen=True, slots=True)
class Refusal:
    """Why a sample is not stored.

    Attributes:
        reason: A fixed word, for `/metrics`.
        detail: A sentence for the sender, or None where skipping the sample is the intention.
    """

    reason: str
    detail: str | None = None


FUTURE = Refusal(Skipped.FUTURE.value, Skipped.FUTURE.detail)
OVERSIZED = Refusal("invalid", "a series has too many labels, or labels that are too long")


class Since(NamedTuple):
    """A value that was summed from a start time on, in Unix nanoseconds."""

    start: int
    value: float | Totals | list[Bucket]


Value: TypeAlias = float | Totals | list[Bucket] | Since

# A key, Unix nanoseconds and a value. The key is the series as the protocol spells it, left
# unparsed: the decoder's `describe` makes a `Series` of it only when it is first seen.
Sample: TypeAlias = tuple[_Key | Refusal, int, Value]


def mean(total: float, observations: float) -> float:
    """The mean of some observations, which is missing (NaN) when there are none."""
    return total / observations if observations > 0 else float("nan")
