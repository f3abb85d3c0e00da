"""Compare a canary's series with those of its baseline."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from shiftwatch._errors import InputError
from shiftwatch._stream import frames
from shiftwatch._stream.arrays import Floats
from shiftwatch._wording.series import NAME_LABEL, parse_series, series_text
from shiftwatch._workloads.canary import (
    ERROR_TOLERANCE,
    TOLERANCE,
    Side,
    Tolerances,
    judge,
)
from shiftwatch._workloads.counters import counters_among
from shiftwatch._workloads.inputs import Form, Role, input_of, without_replica
from shiftwatch._workloads.recording import Column, merge_columns
from shiftwatch._workloads.tallies import Interval
from shiftwatch._workloads.verdicts import Comparison

_SIDE = "side"  # the workload of series that name none


def compare(
    baseline: Mapping[str, Any],
    canary: Mapping[str, Any],
    *,
    counters: Collection[str] | None = None,
    tolerance: float = TOLERANCE,
    error_tolerance: float = ERROR_TOLERANCE,
) -> Comparison:
    """Say whether a canary is worse than its baseline: ``pass``, ``fail`` or ``inconclusive``.

    Each side's requests are merged over its replicas and routes. Latency is compared by the
    Wasserstein distance between the whole histograms, and errors as a share of the requests.

    Args:
        baseline: A mapping from names to values, one for each scrape, or a frame. A name may be
            written as in Prometheus: ``http_requests_total{code="500"}``.
        canary: The same. Its last scrape is taken to be at the time of the baseline's last.
        counters: The names of the series that are cumulative. By default, those that end in
            ``_total``, ``_count``, ``_sum`` or ``_bucket``, and seldom fall.
        tolerance: How much slower the canary may be. 0.1 is 10%.
        error_tolerance: How much larger its share of errors may be. 0.01 is one percentage point.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> rng = np.random.default_rng(1)
        >>> old, new = rng.lognormal(-2, 0.5, (2, 1000))
        >>> sw.compare({"latency_seconds": old}, {"latency_seconds": new}).verdict
        'pass'
        >>> sw.compare({"latency_seconds": old}, {"latency_seconds": 1.2 * new}).verdict
        'fail'
    """
    tolerances = checked_tolerances(tolerance, error_tolerance)
    sides = {"baseline": baseline, "canary": canary}
    columns = [
        frames.named_columns(name, frames.read(own, ()).values) for name, own in sides.items()
    ]
    if isinstance(counters, str):
        raise InputError("counters", f"must be a list of names, not {counters!r}")
    if unknown := [name for name in counters or () if not any(name in own for own in columns)]:
        raise InputError("counters", f"there is no series {unknown[0]!r}")
    old, new = ({pair for text in own for pair in parse_series(text)[1].items()} for own in columns)
    # A label that has no value on both sides only tells them apart.
    ignored = {label for label, _ in old ^ new} - {label for label, _ in old & new}
    first, second = (
        side_of(own, counters_among(own) if counters is None else counters, ignored)
        for own in columns
    )
    return judge(first, second, tolerances)


def checked_tolerances(tolerance: object, error_tolerance: object) -> Tolerances:
    found = []
    for name, value, most in (
        ("tolerance", tolerance, math.inf),
        ("error_tolerance", error_tolerance, 1),
    ):
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < most):
            bounds = "above 0" if most > 1 else "between 0 and 1"
            raise InputError(name, f"must be a share {bounds}, such as 0.05, not {value!r}")
        found.append(float(value))
    return Tolerances(*found)


def side_of(
    columns: Mapping[str, Floats], counters: Collection[str], ignored: Collection[str]
) -> Side:
    """Series that tell of no requests are averaged over the replicas and the `ignored` labels."""
    length = max(map(len, columns.values()), default=0)
    merged, others = [], defaultdict(list)
    for text, own in columns.items():
        name, labels = parse_series(text)
        values = np.concatenate([np.full(length - len(own), np.nan), own])
        form = Form.COUNTER if text in counters else Form.GAUGE
        fed, known = (
            input_of({"job": _SIDE} | labels | {NAME_LABEL: name}, form),
            np.isfinite(values),
        )
        if fed and (fed[1].measure.family or fed[1].measure.role is Role.UP):
            merged += [
                Column(fed[1], np.flatnonzero(known).astype(np.float64), values[known])
            ] * bool(known.any())
        elif not (form is Form.COUNTER and name.endswith(("_bucket", "_sum"))):
            steps = np.diff(values, prepend=np.nan)
            own = np.where(steps < 0, np.nan, steps) if form is Form.COUNTER else values
            kept = {
                label: e for label, e in without_replica(labels).items() if label not in ignored
            }
            others[series_text(name, kept)].append(own)
    series = {name: _mean(np.array(own)) for name, own in others.items()}
    intervals: list[Interval] = []
    if merged:
        merge_columns(merged, intervals.append)
    return Side(intervals, series)


def _mean(table: Floats) -> Floats:
    """Of each column, or NaN if it has no value."""
    known = np.isfinite(table)
    counts = known.sum(axis=0)
    return np.where(counts, np.where(known, table, 0).sum(axis=0) / np.maximum(counts, 1), np.nan)
