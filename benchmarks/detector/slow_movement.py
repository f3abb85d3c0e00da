"""Drifts, ramps, random walks, seasons, rare errors and `min_effect`."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

import shiftwatch as sw
from benchmarks.detector import finders, streams
from benchmarks.detector.streams import CHANGE, SEASON, Series
from benchmarks.report import Report

RAMPS = ((200, 0.2), (300, 0.05), (500, -0.02), (2_000, 0.01))  # points, and σ a point
DRIFTS = (2_000, 6_000, 20_000)  # points over which the level climbs by 3σ
CYCLES = 53
NEARLY_ALWAYS = 0.95
RELIABLY = 0.9

Check = Callable[[Generator], bool]


def run(report: Report, peers: dict[str, finders.Finder]) -> None:
    _event_counts(report, peers)
    _shares(report, FAINT_CHANGES, NEARLY_ALWAYS)
    _shares(report, SLOW_MOVEMENTS, RELIABLY)


def _event_counts(report: Report, peers: dict[str, finders.Finder]) -> None:
    rng = report.generator("slow movement")
    ramp, walk = streams.ramp(rng, 2_000, 0.01), streams.random_walk(rng, 50_000)
    sine = streams.sine(rng, CYCLES)
    rows = [["target", "1 to 3", "≤ 5", "≤ 1"]]
    for name, find in ({"shiftwatch": finders.shiftwatch} | peers).items():
        of_ramp, of_walk = len(find(ramp)), len(find(walk)) * 10_000 / len(walk)
        of_sine = sum(seen >= 3 * SEASON for _, seen in find(sine)) * 10 / (CYCLES - 3)
        met = (
            [1 <= of_ramp <= 3, of_walk <= 5, of_sine <= 1] if name == "shiftwatch" else [True] * 3
        )
        texts = [str(of_ramp), f"{of_walk:.1f}", f"{of_sine:.1f}"]
        rows.append([name, *map(report.judge, texts, met)])
    header = ["", "on a ramp", "per 10,000 of a random walk", "per ten cycles of a sine"]
    report.table("Events with default settings", header, rows)


def _shares(report: Report, checks: dict[str, Check], target: float) -> None:
    rng, runs, rows = report.generator("shares"), report.runs(200), []
    for text, check in report.progress(list(checks.items()), "Slow movement"):
        share = np.mean([check(rng) for _ in range(runs)])
        rows.append([text, report.judge(f"{share:.1%}", share >= target)])
    report.table(f"Share of {runs} runs (target: {target:.0%})", ["", "share"], rows)


def _drift(length: int, rng: Generator) -> bool:
    values = streams.ramp(rng, length, 3 / length)[: CHANGE + length * 2 // 3]
    return _has_risen(values)


def _faint_step(rng: Generator) -> bool:
    return _has_risen(streams.step(0.5).stream(rng, 2_000))


def _has_risen(values: Series) -> bool:
    moves = (each for each in sw.detect(values) if each.kind in ("level", "trend"))
    return any(each.direction == "up" and each.detected_index >= CHANGE for each in moves)


def _ramp(length: int, slope: float, rng: Generator) -> bool:
    changes = sw.detect(streams.ramp(rng, length, slope))
    trends = [each.direction for each in changes if each.kind == "trend"]
    return len(changes) <= 3 and trends[:1] == ["up" if slope > 0 else "down"]


def _season_is_quiet(rng: Generator) -> bool:
    return not sw.detect(streams.sine(rng, 20), season=SEASON)


def _step_on_season(rng: Generator) -> bool:
    values, at = streams.sine(rng, 10), rng.integers(5 * SEASON, 9 * SEASON)
    values[at:] += 1.5
    return any(0 <= seen - at < 60 for _, seen in finders.shiftwatch(values, season=SEASON))


def _error_rate(rng: Generator) -> bool:
    return len(sw.detect(rng.random(2 * CHANGE) < np.repeat([0.01, 0.2], CHANGE))) == 1


def _small_step_is_silent(rng: Generator) -> bool:
    return not sw.detect(streams.step(1).stream(rng), min_effect=2)


def _large_step_is_prompt(rng: Generator) -> bool:
    values = streams.step(5).stream(rng, 50)
    return finders.shiftwatch(values, min_effect=2)[-1:] == finders.shiftwatch(values)[-1:] != []


FAINT_CHANGES: dict[str, Check] = {
    f"A drift of 3σ over {length:,} points is found before it reaches 2σ": partial(_drift, length)
    for length in DRIFTS
} | {"A step of 0.5σ is found within 2,000 points": _faint_step}
SLOW_MOVEMENTS: dict[str, Check] = {
    f"A ramp of {slope}σ a point over {length:,} is a trend, in at most three events": partial(
        _ramp, length, slope
    )
    for length, slope in RAMPS
} | {
    "With season, 20 cycles of a sine are quiet": _season_is_quiet,
    "With season, a step of 1.5σ is found within 60 points": _step_on_season,
    "An error rate going from 1% to 20% is one event": _error_rate,
    "min_effect = 2 silences a step of 1σ": _small_step_is_silent,
    "min_effect = 2 does not delay a step of 5σ": _large_step_is_prompt,
}
