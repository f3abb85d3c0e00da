"""Excursions: what a detector finds beside its changes, for incidents alone."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.contrast import LARGEST_RATIO, Contrast, contrast, novelty, present
from shiftwatch._stream.events import ChangePoint, Level
from shiftwatch._stream.history import since
from shiftwatch._stream.kernel.state import LONE_POINT, MISSED_PEAK, RUN, STRAYED_MEAN, UP, State
from shiftwatch._stream.quoting import quoted, quoted_each
from shiftwatch._stream.report import Account, change_point
from shiftwatch._stream.settings import Settings
from shiftwatch._stream.summary import Circumstances

Test = Literal["point", "run", "mean", "missed"]

_TESTS: dict[int, Test] = {
    LONE_POINT: "point",
    RUN: "run",
    STRAYED_MEAN: "mean",
    MISSED_PEAK: "missed",
}
_POINTS_BEFORE = 60
_CLEAR_SPIKES = 4
_FEWEST_FOR_A_SLOPE = 16


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Excursion(ChangePoint):
    """A series is far from anything that it ordinarily does, whether or not that lasts.

    Attributes:
        excursion: The test that found it.
        interval: The usual seconds from one point to the next.
        span: How many points it takes to tell whether the series is still there.
    """

    excursion: Test
    interval: float
    span: int

    def to_dict(self) -> dict[str, Any]:
        own = {"excursion": self.excursion, "interval": self.interval, "span": self.span}
        return ChangePoint.to_dict(self) | own


def explain_excursion(state: State, due: int, settings: Settings) -> Excursion | None:
    """The excursion at a place in the flattened sides, unless it is below `min_effect`."""
    lead, side = due // 2, state.sides.reshape(-1)[due]
    stream, interval = state.stream[0], float(state.extremes["interval"][lead])
    length = int(stream["count"] - side["start_index"])
    points = since(state, int(stream["stored"]) - length - _POINTS_BEFORE)
    start = min(int(points.indices.searchsorted(side["start_index"])), len(points) - 1)
    contrasts = [
        contrast(values[:start], values[start:], expected[start:])
        for values, expected in zip(points.values, points.expected, strict=True)
    ]
    values, before, after = points.values[lead], float(side["before"]), float(side["after"])
    has_pattern, slope = bool(state.extremes["pattern"][lead]), 0.0
    if side["kind"] == STRAYED_MEAN and not has_pattern:
        slope = _slope(present(values[start:]), (after - before) / length)
        # The running mean lags behind a step.
        after = after if slope else float(present(values[start:]).mean())
    main = _between(contrasts[lead], before, after)
    if main.effect < settings.min_effect:
        return None
    by_median = side["kind"] != STRAYED_MEAN or contrasts[lead].median_follows
    contrasts = quoted_each(contrasts, points, start)
    contrasts[lead] = quoted(main, points.as_sent[lead], start, by_median=by_median)
    if side["kind"] == MISSED_PEAK and contrasts[lead].course == "other":
        contrasts[lead] = replace(contrasts[lead], course="stayed")  # its test says so
    known, ratio = present(values[:start]), min(float(side["ratio"]), LARGEST_RATIO)
    account = Account(
        kind="trend" if slope else "level",
        index=int(side["start_index"]),
        time=int(side["start_time"]),
        score=ratio,
        contrasts=contrasts,
        weights=np.eye(len(contrasts))[lead],
        main=main,
        before_and_after=(0.0, slope),
        circumstances=Circumstances(
            interval=0.0 if stream["clockless"] else interval,
            duration=length * interval,
        ),
        novelty=novelty(float(known.min()), float(known.max()), values[start:])
        if len(known)
        else 0,
        magnitude=ratio,
    )
    change = change_point(account, points.last, settings)
    shared = {each.name: getattr(change, each.name) for each in fields(change)}
    span = _span(state, lead, after - before) if side["kind"] == STRAYED_MEAN else 1
    return Excursion(**shared, excursion=_TESTS[int(side["kind"])], interval=interval, span=span)


def _span(state: State, lead: int, move: float) -> int:
    """The points in whose mean a move stands clear of the noise; at most the running mean's."""
    memory = state.extremes[lead]
    noise = _CLEAR_SPIKES * float(state.sides["spike"][lead, UP] + memory["unit"])
    most = 1 / float(memory["mean_weight"])
    return math.ceil(most if noise >= math.sqrt(most) * abs(move) else (noise / move) ** 2) or 1


def _slope(values: Floats, whole_way: float) -> float:
    """The slope for a point, if that explains most of the one that goes the whole way; else 0."""
    if len(values) < _FEWEST_FOR_A_SLOPE:
        return 0.0
    first, second = np.array_split(values, 2)
    slope = float(second.mean() - first.mean()) / (len(values) / 2)
    return slope if slope / whole_way > 0.5 else 0.0


def _between(measured: Contrast, before: float, after: float) -> Contrast:
    """A contrast with the levels that the excursion was judged by."""
    return replace(
        measured,
        before=Level(before, measured.before.spread),
        after=Level(after, measured.after.spread),
        means=(before, after),
        distance=abs(after - before),
    )
