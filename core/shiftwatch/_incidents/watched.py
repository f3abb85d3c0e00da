"""Choose what is watched of a caller's series: buckets become quantiles, and signals are added."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from shiftwatch._incidents.harm import Past
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._wording.series import NAME_LABEL, parse_series, series_text
from shiftwatch._wording.units import unit_code
from shiftwatch._workloads import quantiles
from shiftwatch._workloads.buckets import LAST_BOUND, cumulative_counts, increase, upper_bound
from shiftwatch._workloads.counters import counters_among
from shiftwatch._workloads.inputs import Form, Pairs, input_of
from shiftwatch._workloads.recording import Column, merge_columns
from shiftwatch._workloads.signals import Shape, is_watched
from shiftwatch._workloads.tallies import Interval


@dataclass(frozen=True, slots=True)
class Watched:
    """A series with a detector of its own.

    Attributes:
        labels: With its metric's name, as `__name__`.
        times: Unix nanoseconds.
        values: Of shape (n, channels).
    """

    labels: dict[str, str]
    times: Integers
    values: Floats
    shape: Shape
    is_counter: bool = False


def watched_series(
    columns: Mapping[str, Floats], times: Integers, counters: Collection[str]
) -> tuple[dict[str, Watched], dict[Pairs, Past]]:
    """By name; and what is known of each workload, by its labels."""
    watched: dict[str, Watched] = {}
    histograms = _histograms_among(columns, counters)
    buckets = {text for own in histograms.values() for text in own.values()}
    for text in (each for each in columns if each not in buckets):
        is_counter, values = text in counters, columns[text][:, np.newaxis]
        shape = Shape(unit_code(parse_series(text)[0], is_rate=is_counter))
        watched[text] = Watched(labels_of(text), times, values, shape, is_counter)
    for text, own_buckets in histograms.items():
        totals = {bound: columns[each] for bound, each in own_buckets.items()}
        unit = unit_code(parse_series(text)[0].removesuffix(quantiles.NAME_SUFFIX))
        shape = Shape(unit, quantiles.MIN_CHANGE, is_histogram=True)
        watched[text] = Watched(labels_of(text), times, _quantiles_of(totals), shape)
    pasts = {}
    for workload, own in _inputs_by_workload(columns, times / 1e9, {*counters, *buckets}).items():
        intervals: list[Interval] = []
        merged = merge_columns(own, intervals.append)
        pasts[workload] = Past(intervals, merged.merger.releases.rollouts, merged.replicas)
        for series, (shape, nanoseconds, values) in merged.signals.items():
            name, labels = parse_series(series)
            text = series_text(name, labels | dict(workload))
            if is_watched(series, workload):
                watched.setdefault(text, Watched(labels_of(text), nanoseconds, values, shape))
    return watched, pasts


def labels_of(text: str) -> dict[str, str]:
    name, labels = parse_series(text)
    return labels | {NAME_LABEL: name}


def _inputs_by_workload(
    columns: Mapping[str, Floats], seconds: Floats, counters: Collection[str]
) -> dict[Pairs, list[Column]]:
    found: dict[Pairs, list[Column]] = defaultdict(list)
    for text, values in columns.items():
        fed = input_of(labels_of(text), Form.COUNTER if text in counters else Form.GAUGE)
        if fed and (known := np.isfinite(values)).any():
            found[fed[0]].append(Column(fed[1], seconds[known], values[known]))
    return found


def _histograms_among(
    columns: Mapping[str, Floats], counters: Collection[str]
) -> dict[str, dict[str, str]]:
    """By name, the series of each bound. Rates of buckets, or only some, stay as they are."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    named = {text: own for text, own in columns.items() if f"{quantiles.NAME_SUFFIX}{{" in text}
    cumulative = {*counters, *counters_among(named)}
    for text in (each for each in named if each in cumulative):
        name, labels = parse_series(text)
        if bound := upper_bound(labels.pop("le", "")):
            found[series_text(name, labels)][bound] = text
    return {text: own for text, own in found.items() if LAST_BOUND in own and len(own) > 1}


def _quantiles_of(totals: Mapping[str, Floats]) -> Floats:
    """Of a classic histogram, from the running totals up to each bound."""

    def rows() -> Iterator[list[float | None]]:
        pools, last = quantiles.empty_pools(), None
        for row in np.column_stack(list(totals.values())).tolist():
            scrape = {bound: each for bound, each in zip(totals, row, strict=True) if each == each}
            gained = None
            if LAST_BOUND in scrape:
                counts = cumulative_counts(scrape)
                gained, last = None if last is None else increase(last, counts), counts
            yield quantiles.take_quantiles(pools, gained or {})

    return np.array(list(rows()), np.float64).reshape(-1, len(quantiles.CHANNELS))
