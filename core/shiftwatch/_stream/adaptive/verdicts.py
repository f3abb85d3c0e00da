"""Decide whether a series changed, where, and in what way.

Two things must hold. The two sides of the best split differ by more than chance allows. And the
stream's own wander does not explain the difference about as well as a change does.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from shiftwatch._stream.adaptive.pooled import Pooled
from shiftwatch._stream.adaptive.series import Fit, Series
from shiftwatch._stream.events import Kind
from shiftwatch._stream.history import quantile
from shiftwatch._stream.kernel.forecast import INDEPENDENT
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.wander import BEND, DRIFT, STEP

# With a full history of independent points, a change must beat the best model of wander by this
# share of the threshold. With a short history, or one that does wander, it takes the whole.
WANDER_SHARE = 0.5
# The log-likelihood by which a bend must beat a step, or a step a bend, to be called so.
CLEAR_MARGIN = 3.0
# Until this age, a move that fits a step at least as well as a bend is reported as a step: waiting
# to be sure would double the delay. Slower moves are small ones, and can wait.
PROMPT_AGE = 48
SHORTEST_TREND = 16  # a quicker move is a step that took a few points
LONGEST_WAIT = 400
FEWEST_FOR_LIKELIHOOD = 8  # below this, a few spikes could pass for a step in Gaussian noise


@dataclass(frozen=True, slots=True)
class Finding:
    """A change in a series."""

    kind: Kind
    start: int  # the place in the series of the first new point
    score: float
    size: float  # of the step or the bend, in the series' units; else the log ratio of spreads
    gradual: bool = False  # a slow move fits about as well as an abrupt one


class Undecided(Enum):
    """The level moved, and only more points can tell a step from a ramp."""

    WAIT = auto()


def judge_level(series: Series, threshold: float, jump: float) -> Finding | Undecided | None:
    """Look for a step or a bend. `jump` is the evidence of a gross move, if there was one."""
    fit = series.fit
    step_score, slope_score = _step_score(series, threshold, jump), _slope_score(series, threshold)
    if max(step_score, slope_score) < 1:
        return None
    lead = min(fit.gain(STEP, over=BEND), fit.gain(STEP, over=DRIFT))
    age = len(series) - fit.start(STEP)
    margin = 0 if age <= PROMPT_AGE or age > LONGEST_WAIT else CLEAR_MARGIN
    if lead >= margin and step_score >= 1:
        gradual = lead < 2 * CLEAR_MARGIN and age >= SHORTEST_TREND
        return Finding("level", fit.start(STEP), step_score, fit.size(STEP), gradual)
    if lead > -CLEAR_MARGIN or slope_score < 1 or len(series) - fit.start(BEND) < SHORTEST_TREND:
        return Undecided.WAIT if age <= LONGEST_WAIT else None
    if fit.gain(BEND, over=DRIFT) > CLEAR_MARGIN:
        return Finding("trend", fit.start(BEND), slope_score, fit.size(BEND), gradual=True)
    # One line fits all that is in view. In a young regime it has been there from the start.
    if series.maturity < 1 or abs(fit.size(DRIFT)) < abs(series.slope) / 2:
        return None
    return Finding("trend", SHORTEST_RUN, slope_score, fit.size(DRIFT), gradual=True)


def judge_scatter(series: Series, threshold: float, *, by_shape: bool) -> Finding | None:
    """Look for a change of spread or shape in the residuals."""
    pooled = Pooled(series.residuals, series.indices)
    if by_shape:
        start, feature = pooled.best_shape_split()
    else:
        start, feature = pooled.best_split(), np.abs(pooled.scores)
    evidence = pooled.evidence(start, with_shape=True)
    if evidence.combined < threshold or evidence.mean > 2 * (evidence.size + evidence.shape):
        return None
    fit = Fit(feature, series.indices)
    score = min(evidence.combined / threshold, _wander_score(fit, STEP, series, threshold))
    if score < 1:
        return None
    spreads = pooled.untied[start:].std() / pooled.untied[:start].std()
    return Finding("shape" if by_shape else "spread", start, score, float(np.log(spreads + 1e-3)))


def jump_evidence(series: Series, run: int) -> float:
    """How unlikely it is that the last `run` points all lie so far out by chance."""
    if len(series) - run < SHORTEST_RUN:
        return 0.0
    usual = series.residuals[:-run]
    usual = usual - quantile(usual, 0.5)
    scale = max(quantile(usual, 0.9) - quantile(usual, 0.1), series.past_range)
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


def _step_score(series: Series, threshold: float, jump: float) -> float:
    fit = series.fit
    start = fit.start(STEP)
    score = _wander_score(fit, STEP, series, threshold) if start else 0.0
    if score < 1:
        return score
    if fit.model(STEP) != INDEPENDENT and len(series) - start >= FEWEST_FOR_LIKELIHOOD:
        return score
    ranks = Pooled(series.values, series.indices).evidence(start, with_shape=False)
    return min(score, max(ranks.combined, jump) / threshold)


def _slope_score(series: Series, threshold: float) -> float:
    fit = series.fit
    hypothesis = BEND if fit.gain(BEND, over=DRIFT) > 0 else DRIFT
    score = _wander_score(fit, hypothesis, series, threshold)
    if fit.model(hypothesis) != INDEPENDENT:
        return score
    return min(score, fit.gain_if_independent(hypothesis) / threshold)


def _wander_score(fit: Fit, hypothesis: int, series: Series, threshold: float) -> float:
    """How far a change beats the best model of wander, as a share of what is needed."""
    trust = series.maturity if fit.model(hypothesis) == INDEPENDENT else 0.0
    return fit.gain(hypothesis) / (threshold * (1 - (1 - WANDER_SHARE) * trust**0.5))
