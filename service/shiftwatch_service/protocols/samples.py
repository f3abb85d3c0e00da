"""What every decoder produces: samples of labelled series."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from shiftwatch._interface.compiled import Integers
from shiftwatch._interface.histograms import Bucket
from shiftwatch._interface.workloads import is_counter_name
from shiftwatch_service.errors import too_large
from shiftwatch_service.ingest.batches import Kind, Skipped

# A series with more is refused unread. A stream's own limits are lower, and apply after the rules
# have had their chance to leave labels out.
MAX_SERIES_LABELS = 256
MAX_SERIES_CHARACTERS = 32_768
MAX_UNIT_LENGTH = 32
# The years 1685 to 2255: what nanoseconds in 64 bits can hold, less room to round down to a step.
LATEST_TIME = 9 * 10**18

_Key = TypeVar("_Key")


def kind_by_name(name: str) -> Kind:
    """Tell a counter as Prometheus's conventions do."""
    return Kind.COUNTER if is_counter_name(name) else Kind.GAUGE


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


class Samples(NamedTuple):
    """A request's samples, by columns.

    Attributes:
        table: A row for each: its time, held within `LATEST_TIME`, and the bits of its number.
        details: By position, the values that are more than a number.
    """

    keys: list[Any]
    table: Integers
    details: dict[int, Value]

    @classmethod
    def collect(cls, samples: Iterable[Sample[Any]], limit: int) -> Self:
        if len(found := list(islice(samples, limit + 1))) > limit:
            raise too_large("body", f"has more than {limit:,} values; send fewer")
        keys, times, values = map(list, zip(*found, strict=True)) if found else ([], [], [])
        details = {at: value for at, value in enumerate(values) if type(value) is not float}
        for at, value in details.items():
            values[at] = value.value if type(value) is Since and type(value.value) is float else 0
        if times and not -LATEST_TIME < min(times) <= max(times) < LATEST_TIME:
            times = [min(max(each, -LATEST_TIME), LATEST_TIME) for each in times]
        table = np.column_stack([np.array(times, np.int64), np.array(values, float).view(np.int64)])
        return cls(keys, table, details)

    def rows(self) -> list[bytes]:
        """Each as a stream stores it."""
        rows: list[bytes] = self.table.view("V16").ravel().tolist()
        return rows

    def numbers(self) -> list[float | None]:
        """None stands for one that is not finite."""
        values = self.table[:, 1].view(np.float64)
        numbers: list[float | None] = values.tolist()
        for at in np.flatnonzero(~np.isfinite(values)).tolist():
            numbers[at] = None
        return numbers

    def positions_by_time(self) -> tuple[list[int], list[int]]:
        """Those of the samples whose times are in range, oldest first; and of the others."""
        times = self.table[:, 0]
        order = times.argsort(kind="stable")
        is_in_range = np.abs(times[order]) < LATEST_TIME
        return order[is_in_range].tolist(), order[~is_in_range].tolist()


def mean(total: float, observations: float) -> float:
    """The mean of some observations, which is missing (NaN) when there are none."""
    return total / observations if observations > 0 else float("nan")
