"""Merge finished series into their workloads' signals, as the service does while they arrive."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._workloads.inputs import Input
from shiftwatch._workloads.merging import Merger
from shiftwatch._workloads.signals import Point, Shape, Signals
from shiftwatch._workloads.tallies import Interval

# The merger gets this many times' samples at once, which bounds the memory that they take.
_TIMES_AT_ONCE = 64


class Column(NamedTuple):
    """A series that feeds a workload: Unix seconds that rise, and a finite value for each."""

    input: Input
    times: Floats
    values: Any


class Derived(NamedTuple):
    """A signal's points: Unix nanoseconds, and values of shape (n, channels). NaN is missing."""

    shape: Shape
    times: Integers
    values: Floats


@dataclass(slots=True)
class Merged:
    """What came of one workload's series."""

    merger: Merger = field(default_factory=Merger)
    signals: dict[str, Derived] = field(default_factory=dict)

    @property
    def replicas(self) -> list[dict[str, str]]:
        return [each.labels for each in self.merger.replicas.values()]


def merge_columns(columns: Sequence[Column], keep: Callable[[Interval], object]) -> Merged:
    """`keep` is given each interval."""
    merged, signals = Merged(), Signals()
    points: dict[str, list[Point]] = defaultdict(list)
    for samples, is_final in _stretches(columns):
        merged.merger.add(samples)
        for interval, terms in merged.merger.release(None, is_final=is_final):
            keep(interval)
            for point in signals.points(interval, terms):
                points[point.series].append(point)
    for series, own in points.items():
        times, values = np.array([each.nanoseconds for each in own]), [each.values for each in own]
        merged.signals[series] = Derived(own[0].shape, times, np.array(values, np.float64))
    return merged


def _stretches(columns: Sequence[Column]) -> Iterator[tuple[Iterable[tuple[Any, ...]], bool]]:
    """The samples of a stretch of time, and whether that is the last."""
    times = reduce(
        np.union1d, {each.input.measure.replica: each.times for each in columns}.values()
    )
    edges = [-math.inf, *times[_TIMES_AT_ONCE::_TIMES_AT_ONCE], math.inf]
    cuts = [each.times.searchsorted(edges) for each in columns]
    for number in range(len(edges) - 1):
        samples = (
            (column.input, time, value)
            for column, own in zip(columns, cuts, strict=True)
            if (part := slice(own[number], own[number + 1])).start < part.stop
            for time, value in zip(
                column.times[part].tolist(), _listed(column.values[part]), strict=True
            )
        )
        yield samples, number == len(edges) - 2


def _listed(values: Any) -> Any:
    return values.tolist() if isinstance(values, np.ndarray) else values
