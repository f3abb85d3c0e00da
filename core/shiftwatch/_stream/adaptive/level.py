"""Decide whether a series stepped or bent, and where."""

import numpy as np

from shiftwatch._stream.adaptive.pooled import Pooled
from shiftwatch._stream.adaptive.series import Series
from shiftwatch._stream.adaptive.verdicts import Finding, Undecided, wander_score
from shiftwatch._stream.history import decile_range, quantile
from shiftwatch._stream.kernel.forecast import INDEPENDENT
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.wander import BEND, DRIFT, STEADY, STEP

# The log-likelihood by which a bend must beat a step, or a step a bend, to be called so.
CLEAR_MARGIN = 3.0
# The start of a ramp looks like a small step, and telling them apart for sure would double the
# delay. At these ages, a step of about 1 σ or more is therefore reported on a narrower margin.
PROMPT_AGES = range(27, 35)
PROMPT_MARGIN = 1.25
PROMPT_HEIGHT = 1.4  # σ; a higher step would be clear by then
HIGH_STEP = 2.5  # σ; few ramps climb so far unnoticed, so the narrow margin holds at any age
# A step below this many σ, or on a slope, is seldom urgent and often a bend.
SMALL_STEP = 0.9
CAUTIOUS_MARGIN = 5.0
# The first few points of a step each move this share of their median, or else they are a spike.
SPIKE_SHARE = 0.2
# They also scatter less than this many σ, or this share of their move. Else the spread has grown.
CALM_NOISE = 1.5
CALM_SHARE = 0.45
SHORTEST_TREND = 24  # a quicker move is a step that took a few points
LONGEST_INDECISION = 400  # points
RARE_SHARE = 0.25  # events are rare if they are fewer than this share of the points
FEWEST_FOR_RATE = 32  # a rate read from fewer points would soon need correcting
FEWEST_FOR_LIKELIHOOD = 8  # below this, a few spikes could pass for a step in Gaussian noise


def judge_level(series: Series, threshold: float, jump: float) -> Finding | Undecided | None:
    """Look for a step or a bend. `jump` is the evidence of a gross move, if there was one."""
    fit = series.fit
    step_score, slope_score = _step_score(series, threshold, jump), _slope_score(series, threshold)
    if max(step_score, slope_score) < 1:
        return None
    if step_score >= 1 and _is_change_of_rate(series):
        return _judge_rate(series, step_score)
    lead = min(fit.gain(STEP, over=BEND), fit.gain(STEP, over=DRIFT))
    age = len(series) - fit.start(STEP)
    if step_score >= 1 and lead >= _margin(series, age) and _has_stepped(series):
        gradual = lead < 2 * CLEAR_MARGIN and age >= SHORTEST_TREND
        return Finding("level", fit.start(STEP), step_score, fit.size(STEP), gradual)
    if lead > -CLEAR_MARGIN or slope_score < 1 or len(series) - fit.start(BEND) < SHORTEST_TREND:
        return Undecided.WAIT if age <= LONGEST_INDECISION else None
    if fit.gain(BEND, over=DRIFT) > CLEAR_MARGIN:
        return Finding("trend", fit.start(BEND), slope_score, fit.size(BEND), gradual=True)
    # One line fits all that is in view. In a young regime it has been there from the start.
    if series.maturity < 1 or abs(fit.size(DRIFT)) < abs(series.slope) / 2:
        return None
    return Finding("trend", SHORTEST_RUN, slope_score, fit.size(DRIFT), gradual=True)


def jump_evidence(series: Series, run: int) -> float:
    """How unlikely it is that the last `run` points all lie so far out by chance."""
    if len(series) - run < SHORTEST_RUN:
        return 0.0
    usual = series.residuals[:-run]
    usual = usual - quantile(usual, 0.5)
    scale = max(decile_range(usual), series.past_range)
    independent = series.fit.model(STEP) == INDEPENDENT
    origin = quantile(series.values[:-run], 0.5) if independent else series.despiked[-run - 1]
    moves = series.values[-run:] - origin
    sign = 1.0 if moves[-1] > 0 else -1.0
    distances = np.sort(np.maximum(moves * sign, 0))[::-1]
    as_far = len(usual) - np.searchsorted(np.sort(usual * sign), distances)
    # Beyond what has been seen, assume a tail as heavy as Student's t with two degrees of freedom.
    unseen = (
        (scale / (scale + distances)) ** 2 if scale > series.resolution else 1 / (len(usual) + 1)
    )
    chances = np.maximum(as_far / len(usual), np.maximum(unseen, 1e-12))
    return float((np.arange(1, run + 1) * -np.log(chances))[SHORTEST_RUN - 1 :].max())


def _is_change_of_rate(series: Series) -> bool:
    """Whether the series is one value but for scattered events, and its step is no larger."""
    distances = np.abs(series.values - quantile(series.values, 0.5))
    events = distances[1:][(distances[1:] > 0) & (distances[:-1] == 0)]  # the first of each burst
    return (
        len(events) >= SHORTEST_RUN
        and bool(np.mean(distances > 0) < RARE_SHARE)
        and abs(series.fit.size(STEP)) < 2 * quantile(events, 0.5)
    )


def _judge_rate(series: Series, score: float) -> Finding | Undecided:
    """Place a change in the rate of rare events, where least squares would pick the densest run."""
    start, _ = Pooled(series.values, series.indices).best_histogram_split()
    before, after = series.values[:start], series.values[start:]
    is_unbroken = not (after == quantile(series.values, 0.5)).any()
    if len(after) < FEWEST_FOR_RATE and not is_unbroken:
        return Undecided.WAIT
    return Finding("level", start, score, float(after.mean() - before.mean()))


def _margin(series: Series, age: int) -> float:
    """The log-likelihood by which a step of this age must beat a bend."""
    fit = series.fit
    if age > LONGEST_INDECISION:
        return 0.0
    height = abs(fit.size(STEP)) / fit.noise(STEP)
    if series.slope or height < SMALL_STEP:
        return CAUTIOUS_MARGIN
    is_due = age in PROMPT_AGES and height < PROMPT_HEIGHT
    return PROMPT_MARGIN if is_due or height > HIGH_STEP else CLEAR_MARGIN


def _has_stepped(series: Series) -> bool:
    """Whether the best step is no odd run of points, and not the end of a ramp."""
    start, size = series.fit.start(STEP), series.fit.size(STEP)
    age = len(series) - start
    if age < 2 * SHORTEST_RUN:
        origin = quantile(series.values[:start][-2 * SHORTEST_RUN :], 0.5)
        moves = np.sort((series.values[start:] - origin) * np.sign(size))
        is_spike = moves[-SHORTEST_RUN] < SPIKE_SHARE * moves[-(SHORTEST_RUN + 1) // 2]
        calm = max(CALM_NOISE * series.fit.noise(STEADY), CALM_SHARE * moves.mean())
        if is_spike or moves.std(ddof=1) > calm:
            return False
    # Against its line, a ramp that stops seems to drop.
    return size * series.slope >= 0 or abs(size) > abs(series.slope) * min(age, 2 * SHORTEST_TREND)


def _step_score(series: Series, threshold: float, jump: float) -> float:
    fit = series.fit
    start = fit.start(STEP)
    score = wander_score(fit, STEP, series, threshold) if start else 0.0
    if score < 1:
        return score
    if fit.model(STEP) != INDEPENDENT and len(series) - start >= FEWEST_FOR_LIKELIHOOD:
        return score
    pooled = Pooled(series.values, series.indices)
    if jump < threshold and pooled.looks_wider(start):
        return 0.0
    return min(score, max(pooled.evidence(start, with_shape=False).combined, jump) / threshold)


def _slope_score(series: Series, threshold: float) -> float:
    fit = series.fit
    hypothesis = BEND if fit.gain(BEND, over=DRIFT) > 0 else DRIFT
    score = wander_score(fit, hypothesis, series, threshold)
    if fit.model(hypothesis) != INDEPENDENT:
        return score
    return min(score, fit.gain_if_independent(hypothesis) / threshold)
