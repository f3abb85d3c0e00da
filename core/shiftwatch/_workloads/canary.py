"""Give a verdict on a canary, from what it and its baseline did at the same time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._wording.series import parse_series
from shiftwatch._wording.units import unit_code, unit_of
from shiftwatch._workloads import meanings
from shiftwatch._workloads.buckets import Counts, added, quantile
from shiftwatch._workloads.differences import Estimate, Scrapes, distance, estimate
from shiftwatch._workloads.distances import as_table, log_quantiles, mean_log
from shiftwatch._workloads.meanings import Harm
from shiftwatch._workloads.tallies import Interval, Tally, by_replica, total_of
from shiftwatch._workloads.verdicts import Comparison, Difference

TOLERANCE, ERROR_TOLERANCE = 0.1, 0.01
_ALPHA = 0.02  # the chance of a false failure, shared among the signals that are judged
_CONFIDENCE = 0.95  # with which a pass rules out harm above the tolerance
_LEAST_REQUESTS, _LEAST_VALUES = 100, 10  # on each side, for a pass
_ALPHA_OF_FEW = 1e-5  # with fewer, only harm that is beyond doubt fails
_LEAST_TO_COMPARE = 5
_AVAILABILITY = "availability"  # a replica that is down is no matter of chance, and needs no test
# A bucket that holds this share of the requests can hide a change, which their mean still shows.
_COARSE_SHARE, _MEAN_LATENCY = 0.5, "mean_latency"
_BUCKETS_IN_A_DOUBLING = 32  # for latencies that come as single values


@dataclass(slots=True)
class Side:
    """The intervals of its replicas; and by name its other series, with a value for each scrape."""

    intervals: Sequence[Interval] = ()
    series: Mapping[str, Floats] = field(default_factory=dict)


class Tolerances(NamedTuple):
    """How much slower a canary may be, as a share; and how much larger its share of errors."""

    relative: float = TOLERANCE
    errors: float = ERROR_TOLERANCE


class _Signal(NamedTuple):
    """Both sides of one signal, baseline first.

    Attributes:
        scale: Whether the means are of logarithms, are shares, or are plain levels.
        signs: Of the differences that are harm.
        least: The observations on each side that a pass needs.
    """

    name: str
    sides: tuple[Scrapes, Scrapes]
    variance: float
    scale: Literal["log", "share", "level"]
    unit: str
    signs: tuple[int, ...] = (1,)
    reaches_users: bool = True
    least: int = _LEAST_REQUESTS
    histograms: tuple[Counts, Counts] | None = None


def judge(baseline: Side, canary: Side, tolerances: Tolerances) -> Comparison:
    shared = sorted(baseline.series.keys() & canary.series.keys())
    found = [
        *_of_requests(baseline.intervals, canary.intervals),
        *(_of_series(name, baseline.series[name], canary.series[name]) for name in shared),
    ]
    signals = [e for e in found if e and min(side.size for side in e.sides) >= _LEAST_TO_COMPARE]
    has_users = any(each and each.reaches_users for each in found)
    are_judged = [bool(each.signs) and each.reaches_users >= has_users for each in signals]
    tests = sum(
        own and e.name not in (_AVAILABILITY, _MEAN_LATENCY)
        for e, own in zip(signals, are_judged, strict=True)
    )
    differences = [
        _difference(each, _ALPHA / max(tests, 2), tolerances, is_judged=own)
        for each, own in zip(signals, are_judged, strict=True)
    ]
    order = ("fail", "inconclusive", "pass")
    differences.sort(key=lambda each: (not each.is_judged, order.index(each.verdict)))
    judged = [each for each in differences if each.is_judged]
    is_evidence = any(each.name != _AVAILABILITY or each.verdict == "fail" for each in judged)
    compared = {each.name for each in signals}
    lacking = [e.name for e in found if e and e.reaches_users and e.name not in compared]
    if not is_evidence or (lacking and judged[0].verdict == "pass"):
        reason = f"too little data on {lacking[0]}" if lacking else "no signal is on both sides"
        return Comparison(verdict="inconclusive", signals=tuple(differences), summary=reason)
    verdict = judged[0].verdict
    summary = "; ".join(each.summary for each in judged[:3] if each.verdict == verdict)
    return Comparison(verdict=verdict, signals=tuple(differences), summary=summary)


def _of_requests(baseline: Sequence[Interval], canary: Sequence[Interval]) -> list[_Signal | None]:
    rows = [[total_of(each.replicas.values()) for each in own] for own in (baseline, canary)]
    pods = [list(map(total_of, by_replica(own).values())) for own in (baseline, canary)]
    totals = [total_of(own) for own in pods]

    def sides(read: Callable[[Tally], tuple[float, float]]) -> Any:
        return tuple(_scrapes(map(read, rows[at]), map(read, pods[at])) for at in (0, 1))

    signals: list[_Signal | None] = []
    if any(each.latency for each in totals):
        both = sides(lambda each: _log_total(each.latency))
        signals.append(_of_latency("latency", both, (totals[0].latency, totals[1].latency)))
    usual = totals[0].latency.values()
    are_buckets_coarse = max(usual, default=1) > _COARSE_SHARE * sum(usual)
    if are_buckets_coarse and any(each.latency_count for each in totals):
        both = sides(lambda each: (each.latency_sum, each.latency_count))
        signals.append(_Signal(_MEAN_LATENCY, both, 0.0, "level", "seconds"))
    # A counter of errors may not exist until the first, so requests without one have had none.
    if any(each.errors is not None for each in totals) or (not signals and totals[0].requests):
        signals.append(_of_share("errors", sides(lambda each: (each.errors or 0, each.requests))))
    states = [
        [[each.is_up for each in interval.replicas.values()] for interval in own]
        for own in (baseline, canary)
    ]
    if any(False in row for own in states for row in own):
        both = [
            _scrapes(((r.count(True), len(r) - r.count(None)) for r in own), ()) for own in states
        ]
        signal = _of_share(_AVAILABILITY, (both[0], both[1]))
        signals.append(signal._replace(signs=(-1,), least=_LEAST_VALUES))
    return signals


def _of_series(name: str, baseline: Floats, canary: Floats) -> _Signal | None:
    metric, labels = parse_series(name)
    meaning, unit = meanings.meaning_of(metric, labels), unit_code(metric)
    known = [own[np.isfinite(own)] for own in (baseline, canary)]
    if meaning.harm is Harm.NONE or not (len(known[0]) and len(known[1])):
        return None
    if meaning is meanings.LATENCY and min(known[0].min(), known[1].min()) > 0:
        logs = (_of_values(np.log(baseline)), _of_values(np.log(canary)))
        signal = _of_latency(name, logs, (_histogram(known[0]), _histogram(known[1])))
        return signal._replace(unit=unit, least=_LEAST_REQUESTS)
    # A canary gets less traffic by design.
    signs = {Harm.UP: (1,), Harm.DOWN: (-1,), Harm.BOTH: (1, -1)}.get(meaning.harm, ())
    is_share = meaning in (meanings.ERROR_SHARE, meanings.SUCCESS) and unit in ("", "ratio")
    is_share = is_share and all(own.min() >= 0 and own.max() <= 1 for own in known)
    return _Signal(
        name,
        (_of_values(baseline), _of_values(canary)),
        0.0,
        "share" if is_share else "level",
        "ratio" if is_share else unit,
        signs,
        bool(signs) and meaning.reaches_users,
        _LEAST_VALUES,
    )


def _of_latency(name: str, sides: Any, histograms: tuple[Counts, Counts]) -> _Signal:
    variance = float(log_quantiles(*as_table(histograms[0])).var()) if histograms[0] else 0.0
    return _Signal(name, sides, variance, "log", "seconds", histograms=histograms)


def _of_share(name: str, sides: tuple[Scrapes, Scrapes]) -> _Signal:
    """One more of each outcome keeps a share of 0 from seeming certain."""
    share = (sum(e.totals.sum() for e in sides) + 1) / (sum(e.size for e in sides) + 2)
    return _Signal(name, sides, float(share * (1 - share)), "share", "ratio")


def _difference(
    signal: _Signal, alpha: float, tolerances: Tolerances, *, is_judged: bool
) -> Difference:
    (baseline, canary), signs = signal.sides, signal.signs or (1, -1)
    of_mean = estimate(baseline, canary, signal.variance, is_sparse=signal.scale == "share")
    sign = max(signs, key=lambda each: each * of_mean.difference)
    harm, pvalue, whole = sign * of_mean.difference, len(signs) * of_mean.pvalue(sign), None
    levels, tolerance = (baseline.mean, canary.mean), tolerances.relative
    if signal.scale == "share":  # a share that is large already may grow by a tenth too
        usual = baseline.mean if sign > 0 else 1 - baseline.mean
        tolerance = max(tolerances.errors, tolerance * usual)
    allowed = _on_scale(signal, tolerance)
    is_lasting = sign * (canary.latter_half().mean - baseline.latter_half().mean) > harm / 3
    if signal.histograms:
        whole, harm, pvalue = distance(*signal.histograms, of_mean)
        levels = quantile(signal.histograms[0], 0.5), quantile(signal.histograms[1], 0.5)
    margin, verdict = of_mean.margin(_CONFIDENCE), "inconclusive"
    is_enough = min(baseline.size, canary.size) >= signal.least
    is_sure = pvalue <= alpha and (is_enough or of_mean.pvalue(sign) <= _ALPHA_OF_FEW)
    if (is_sure or signal.name == _AVAILABILITY) and harm > allowed:
        verdict = "fail" if is_lasting else verdict  # or else it was warming up
    elif is_enough and sign * of_mean.difference + margin <= allowed:
        verdict = "pass"
    change, low, high = (_as_change(signal, of_mean, sign * margin) for sign in (0, -1, 1))
    facts: dict[str, Any] = {"verdict": verdict, "change": change, "low": low, "high": high}
    return Difference(
        name=signal.name,
        is_judged=is_judged,
        baseline=levels[0],
        canary=levels[1],
        tolerance=tolerance,
        pvalue=min(pvalue, 1.0),
        distance=whole,
        summary=_sentence(signal, levels, change, low, high),
        **facts,
    )


def _on_scale(signal: _Signal, tolerance: float) -> float:
    if signal.scale == "level":
        return tolerance * abs(signal.sides[0].mean)
    return math.log1p(tolerance) if signal.scale == "log" else tolerance


def _as_change(signal: _Signal, of_mean: Estimate, offset: float) -> float:
    difference, usual = of_mean.difference + offset, abs(signal.sides[0].mean)
    if signal.scale == "level":
        return (
            difference / usual
            if usual
            else math.copysign(math.inf, difference)
            if difference
            else 0.0
        )
    return math.expm1(min(difference, 100)) if signal.scale == "log" else difference


def _sentence(signal: _Signal, levels: tuple[float, float], *changes: float) -> str:
    """``latency: median 145 ms against 120 ms, +21% (+15% to +27%)``"""
    unit = unit_of(signal.unit)
    old, new = (unit.text(each) if each or not unit.is_percent else "0%" for each in levels)
    form = "{:+.1f}" if signal.scale == "share" else "{:+.0f}%"
    change, low, high = (form.format(100 * each) for each in changes)
    size = f", {change}{' points' * (signal.scale == 'share')} ({low} to {high})"
    text = f"{signal.name}: {'median ' * bool(signal.histograms)}{new} against {old}"
    if signal.histograms:
        old, new = (unit.text(quantile(each, 0.99)) for each in signal.histograms)
        text += f", p99 {new} against {old}"
    return text + size * all(map(math.isfinite, changes))


def _scrapes(rows: Any, replicas: Any) -> Scrapes:
    table, pods = (np.array(list(each), np.float64).reshape(-1, 2) for each in (rows, replicas))
    return Scrapes(table[:, 0], table[:, 1], pods)


def _of_values(values: Floats) -> Scrapes:
    known = np.isfinite(values)
    return Scrapes(np.where(known, values, 0), known.astype(np.float64), np.empty((0, 2)))


def _log_total(latency: Counts) -> tuple[float, float]:
    count = sum(latency.values())
    return (count * mean_log(latency) if count else 0.0), count


def _histogram(values: Floats) -> Counts:
    steps, counts = np.unique(
        np.floor(np.log2(values) * _BUCKETS_IN_A_DOUBLING), return_counts=True
    )
    low, high = (np.exp2((steps + each) / _BUCKETS_IN_A_DOUBLING).tolist() for each in (0, 1))
    return added([dict(zip(zip(low, high, strict=True), map(float, counts), strict=True))])
