"""Decide whether a track's scores changed their spread, shape or mean, and where."""

import math

import numpy as np
from scipy.special import ndtr

from shiftwatch._stream.arrays import Floats, Record
from shiftwatch._stream.examination.finding import Finding, nothing
from shiftwatch._stream.examination.samples import despike, mean_gap
from shiftwatch._stream.examination.series import Series, split_at
from shiftwatch._stream.examination.wander import (
    LIKELIHOOD,
    NO_PRIOR,
    START,
    STEADY,
    STEP,
    best_model,
    fit_models,
    likelihood,
)
from shiftwatch._stream.kernel.compiler import allocating_step, plain_bool, rare_step
from shiftwatch._stream.kernel.forecast import INDEPENDENT
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.ordering import median
from shiftwatch._stream.kernel.ranks import SCORE_LIMIT, SCORE_UNIT
from shiftwatch._stream.kernel.state import RESHAPE, SHAPE, SIZE, SPREAD, TREND, State
from shiftwatch._stream.kernel.windows import size_evidence

# A regime has calmed once the gaps between this many values are that many times smaller.
_CALM_VALUES, _CALMER = 12, 5
_DECILES = (10 * ndtr(np.arange(-SCORE_LIMIT, SCORE_LIMIT + 1) / SCORE_UNIT)).astype(np.int64)


@allocating_step
def locate_alarm(state: State, most: int, share: float) -> tuple[int, float]:
    """The position of the change behind the current alarm, among the last `most`, and its score.

    The windows have weighed it against chance. Here it must beat a wander of the same feature.
    """
    stream, threshold, history = state.stream[0], state.config[0].threshold, state.values.shape[1]
    n = min(state.tracks[stream.alarm_track].scored, history - 1, most)
    if n < 2 * SHORTEST_RUN:
        return 0, 0.0
    feature = np.empty(n)
    scores, slot = state.scores[stream.alarm_track], (stream.stored - n) % history
    for point in range(n):
        feature[point] = abs(scores[slot]) if stream.alarm_term == SIZE else scores[slot]
        slot = slot + 1 if slot + 1 < history else 0
    if stream.alarm_term == SHAPE:
        _to_log_odds(feature, stream.alarm_window)
    fit = fit_models(feature, feature[:0], plain_bool(False), NO_PRIOR.copy(), 0.0)
    model = best_model(fit, STEP)
    start = int(fit[STEP, START, model])
    if not 0 < start < n - SHORTEST_RUN:
        return 0, 0.0
    # A new shape fades from the scores as it enters the baseline, which is no sign of wander.
    is_steady = model == INDEPENDENT or stream.alarm_term == SHAPE
    needed = threshold * (share if is_steady else 1)
    over_wander = (likelihood(fit, STEP) - likelihood(fit, STEADY)) / needed
    return stream.stored - n + start, min(stream.alarm_evidence / threshold, over_wander)


@allocating_step
def find_new_scatter(stream: Record, series: Series, position: int, score: float) -> Finding:
    """Measure a change of spread or shape that a channel's scores show at a position."""
    start = split_at(series, position)
    if start == 0:
        return nothing()
    before = mean_gap(despike(series.values[:start]))
    after = mean_gap(despike(series.values[start:]))
    kind, size = SPREAD, after - before
    if stream.alarm_term == SHAPE and max(before, after) < 2 * min(before, after):
        # A mean that moved by this much would have given the same evidence.
        shift = before * math.sqrt(2 * stream.alarm_evidence / (len(series.values) - start))
        kind, size = RESHAPE, max(abs(size), shift / 2)
    if abs(size) <= series.resolution:
        return nothing()
    return Finding(kind, position, score, before, size, before, 0.0, start, False)


@allocating_step
def find_calming(series: Series, slope: float, threshold: float) -> Finding:
    """The end of a turbulent or a steep stretch, which would hide changes while it is held.

    Ranks among so few and such mixed values barely show it. The logarithms of the gaps do.
    """
    n = len(series.values)
    values = series.despiked + slope * series.time if slope else series.despiked
    usual, half = mean_gap(values), _CALM_VALUES // 2
    # One half is enough, as the other may hold a step.
    if (
        n < 2 * _CALM_VALUES
        or _CALMER * min(mean_gap(values[-half:]), mean_gap(values[-2 * half : -half])) >= usual
    ):
        return nothing()
    logs, least = np.empty(n - 1), usual / _CALMER**3
    for point in range(n - 1):
        logs[point] = math.log(abs(values[point + 1] - values[point]) + least)
    fit = fit_models(logs, logs[:0], plain_bool(False), NO_PRIOR.copy(), 0.0)
    score = (fit[STEP, LIKELIHOOD, INDEPENDENT] - fit[STEADY, LIKELIHOOD, INDEPENDENT]) / threshold
    start = int(fit[STEP, START, INDEPENDENT])
    if not (score >= 1 and start <= n - _CALM_VALUES):
        return nothing()
    # Medians, so that no few spikes set them. A run of equal counts is no calming.
    before, after = math.exp(median(logs[:start])), math.exp(median(logs[start:]))
    if before <= max(_CALMER * after, series.resolution) or after < 1.001 * least:
        return nothing()
    before, after = mean_gap(values[: start + 1]), mean_gap(values[start:])
    kind, origin, size = (
        (TREND, values[start], slope * series.time[start])
        if slope
        else (SPREAD, before, after - before)
    )
    return Finding(kind, series.positions[start], score, origin, size, before, 0.0, start, False)


@rare_step
def evidence_since(state: State, track: int, position: int) -> float:
    """The evidence in the mean and size terms of a track's scores from a position on."""
    end, history = state.stream[0].stored, state.values.shape[1]
    n = min(end - position, history - 1)
    total = squares = 0.0
    for place in range(end - n, end):
        score = state.scores[track, place % history] / SCORE_UNIT
        total, squares = total + score, squares + score * score
    variance = max((squares - total * total / n) / (n - 1), 1 / SCORE_UNIT**2)
    return float(0.5 * total * total / n + size_evidence(variance, n))


@allocating_step
def _to_log_odds(scores: Floats, window: int) -> None:
    """Replace each score by how much more common its decile is in the last `window` than before."""
    odds = np.zeros(_DECILES[-1] + 1)
    for score in scores[-window:]:
        odds[_DECILES[int(score) + SCORE_LIMIT]] += 1
    for decile in range(len(odds)):
        odds[decile] = math.log(odds[decile] + 1)
    for point in range(len(scores)):
        scores[point] = odds[_DECILES[int(scores[point]) + SCORE_LIMIT]]
