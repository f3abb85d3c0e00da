"""Explain an entry of the change log: its kind, its novelty, and each channel's part in it."""

import math
from dataclasses import replace

import numpy as np

from shiftwatch._stream.adaptive.magnitude import magnitude_of_level, past_of, pattern_leeway
from shiftwatch._stream.arrays import Floats, Record
from shiftwatch._stream.contrast import Contrast, Past, contrast, novelty, present
from shiftwatch._stream.events import Kind
from shiftwatch._stream.examination.level import LOCAL_VALUES
from shiftwatch._stream.examination.samples import despike
from shiftwatch._stream.history import Stretch
from shiftwatch._stream.kernel.forecast import MODELS
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.profiles import NO_PATTERN
from shiftwatch._stream.kernel.state import (
    AS_ROUTINE,
    BUCKETS_KEPT,
    CORRELATION,
    LEVEL,
    NO_TIME,
    RESHAPE,
    SCALE_WIDTHS,
    SPREAD,
    TREND,
    State,
)
from shiftwatch._stream.quoting import quoted_each
from shiftwatch._stream.report import Account, most_changed_pair
from shiftwatch._stream.summary import Circumstances

# Means that are this many standard errors apart have moved.
_CLEAR_SHIFT = 3.0
_LEAST_NOVELTY = 0.1


def explain(state: State, lead: int, change: Record, points: Stretch) -> Account:
    """The account of a change in the log of the channel `lead`. `points` reach back before it."""
    stream, start = state.stream[0], max(int(change["position"]) - points.first, 0)
    flat = _without_old_slope(points, lead, change)
    samples = [_samples(state, each, lead, change, flat) for each in range(len(points.values))]
    contrasts = [
        contrast(*pair, expected[start:])
        for pair, expected in zip(samples, flat.expected, strict=True)
    ]
    main, before_and_after = contrasts[lead], (float(change["old_slope"]), float(change["slope"]))
    weights = state.channels["evidence"] * [1 + math.log1p(each.effect) for each in contrasts]
    # Residuals understate a change once the forecast has followed it, as this channel's has.
    weights[lead] = max(weights.max() * 1.001, 1e-9)
    if change["kind"] == CORRELATION:
        weights, before_and_after, main = _correlation(state, lead, points, start)
    latest = samples[lead][1][-LOCAL_VALUES:] if change["kind"] == TREND else samples[lead][1]
    kind = _kind(change, main, samples[lead][0])
    past = past_of(state, lead, change, points.values[lead, :start])
    newness = novelty(float(stream["past_low"]), float(stream["past_high"]), latest)
    # A sawtooth's drop returns too: it undoes the slope before it, and reaches nothing new.
    undoes_slope = np.sign(change["old_slope"]) * change["size"] < 0 and newness < _LEAST_NOVELTY
    magnitude = 0.0
    if past and not (change["is_return"] or (undoes_slope and kind == "level")):
        # An old slope is taken off the samples, and may put them far from where the series is.
        actual = points.values[lead, -len(latest) :]
        leeway = pattern_leeway(state.channels[lead])
        magnitude = min(_magnitude(kind, past, main, each, leeway) for each in (latest, actual))
    return Account(
        kind=kind,
        index=int(change["index"]),
        time=int(change["time"]),
        score=max(float(change["score"]), 1.0),
        contrasts=quoted_each(contrasts, flat, start, is_return=bool(change["is_return"])),
        weights=weights,
        main=main,
        before_and_after=before_and_after,
        circumstances=_circumstances(state, lead, change, points),
        novelty=newness,
        magnitude=magnitude,
        routine=bool(change["due"] == AS_ROUTINE),
    )


def _magnitude(kind: Kind, past: Past, main: Contrast, latest: Floats, leeway: float) -> float:
    if kind in ("level", "trend"):
        return magnitude_of_level(past, main, latest, leeway)
    growth = max(main.after.spread - main.before.spread, 0.0)
    return past.measure(growth, main, leeway) if kind == "spread" else 0.0


def _correlation(
    state: State, lead: int, points: Stretch, start: int
) -> tuple[Floats, tuple[float, float], Contrast]:
    """The channels' weights, their pair's correlations, and the contrast along the pair's axis."""
    dim, start = len(points.values), max(start, SHORTEST_RUN)
    slots = (points.first + np.arange(len(points))) % state.values.shape[1]
    scores = state.scores[:dim, slots].astype(np.float64)
    axis = int(state.stream["alarm_track"][0]) - dim  # unless the change was found earlier
    relevance = abs(state.axes[axis]) if axis >= 0 else np.where(np.arange(dim) == lead, 2.0, 1.0)
    weights, (old, new) = most_changed_pair(scores, start, relevance)
    first, second = scores[np.argsort(-weights, kind="stable")[:2]]
    along = first - math.copysign(1, max(old, new, key=abs)) * second
    return weights, (old, new), contrast(along[:start], along[start:])


def _without_old_slope(points: Stretch, lead: int, change: Record) -> Stretch:
    """The slope across which a change is measured is taken off, as one more thing expected."""
    line = np.zeros(points.values.shape)
    if change["kind"] != TREND:
        line[lead] = change["old_slope"] * (points.indices - change["index"])
    return replace(points, values=points.values - line, expected=points.expected + line)


def _samples(
    state: State, number: int, lead: int, change: Record, points: Stretch
) -> tuple[Floats, Floats]:
    """A channel's values before and after a change."""
    values, start = points.values[number], max(int(change["position"]) - points.first, 0)
    before, after = values[:start], values[start:]
    is_moving = MODELS["persistence"][state.channels["model"][number]] == 1
    if (number != lead and is_moving) or (change["kind"] == TREND and change["old_slope"]):
        before = before[-LOCAL_VALUES:]
    if start >= SHORTEST_RUN or np.isnan(after).all():
        return before, after
    # The change began before the history does. Today's scatter stands in for the old one.
    recent = despike(present(after)[-2 * LOCAL_VALUES :])
    scatter = recent - recent.mean()
    if number != lead or change["kind"] > SPREAD:
        return scatter + _old_mean(state, number, int(change["position"]), recent), after
    if change["kind"] == SPREAD:
        ratio = change["origin"] / ((change["origin"] + change["size"]) or change["origin"])
        return recent.mean() + scatter * ratio, after
    if change["kind"] == TREND and len(scatter) > 1:
        scatter = np.diff(scatter) / math.sqrt(2)
    return change["origin"] + scatter - np.median(scatter), after


def _old_mean(state: State, number: int, position: int, recent: Floats) -> float:
    """The mean of the finest bucket still held from just before a position, if there is one."""
    stored = int(state.stream["stored"][0])
    for ring, width in zip(state.buckets[number], SCALE_WIDTHS[1:].tolist(), strict=False):
        bucket = position // width - 1
        mean = float(ring["mean"][bucket % BUCKETS_KEPT])
        if bucket >= max(stored // width - BUCKETS_KEPT, 0) and not math.isnan(mean):
            return mean
    return float(recent.mean())


def _kind(change: Record, main: Contrast, before: Floats) -> Kind:
    """The test that found a change of scatter is not always the one that describes it best."""
    if change["kind"] in (LEVEL, TREND, CORRELATION):
        names: dict[int, Kind] = {LEVEL: "level", TREND: "trend", CORRELATION: "correlation"}
        return names[int(change["kind"])]
    # Rare events that become more frequent or larger change their mean and spread together.
    is_rare_events = 2 * np.count_nonzero(before == np.median(before)) > len(before)
    shift = abs(main.means[1] - main.means[0]) * (2 if is_rare_events else 1)
    if shift > _CLEAR_SHIFT * main.shift_error and (is_rare_events or main.shares.mean > 0.5):
        return "level"
    preference = 2 if change["kind"] == RESHAPE else 0.5
    return "shape" if preference * main.shares.shape > main.shares.size else "spread"


def _circumstances(state: State, lead: int, change: Record, points: Stretch) -> Circumstances:
    has_pattern = bool(state.channels["pattern"][lead] != NO_PATTERN)
    duration = interval = 0.0
    if NO_TIME not in (change["time"], points.times[-1]) and not state.stream["clockless"][0]:
        duration = (int(points.times[-1]) - int(change["time"])) / 1e9
        interval = duration / int(points.indices[-1] - change["index"])
    return Circumstances(has_pattern, bool(change["is_return"]), interval, duration)
