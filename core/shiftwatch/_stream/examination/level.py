"""Decide whether a series stepped or bent, and where.

A change must stand out from the noise, and the series' own wander must not explain it as well.
"""

import math
from typing import NamedTuple

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination.samples import (
    MEDIAN_REACH,
    despike,
    deviation,
    mean,
    order_statistic,
)
from shiftwatch._stream.examination.series import Series
from shiftwatch._stream.examination.wander import (
    BEND,
    COEFFICIENT,
    DRIFT,
    LIKELIHOOD,
    NOISE,
    START,
    STEADY,
    STEP,
    best_model,
    likelihood,
)
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step, step
from shiftwatch._stream.kernel.forecast import INDEPENDENT, MODELS
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.state import LEVEL, NO_CHANGE, TREND

# The log-likelihood by which a hypothesis must beat a simpler one to be chosen.
CLEAR_MARGIN = 3.0
SHORTEST_TREND = 24  # points; a quicker move is a step that took a few of them
LOCAL_VALUES = 12  # stand for the level of a wandering series, on either side of a change
# In independent noise, a change must beat any wander by a share of the threshold. That share falls
# from 1 to this as a regime stays steady for so many points, or buckets.
LEAST_WANDER_SHARE = 0.3
_MATURE_POINTS, _MATURE_BUCKETS = 500, 32
# A variance from fewer values than this is not to be trusted. Their mere order must then give this
# share of the threshold.
FEW_VALUES = 16
_ORDER_SHARE = 0.7


class Finding(NamedTuple):
    """What an examination concluded. See `CHANGE` for most fields."""

    kind: int
    position: int
    score: float
    origin: float
    size: float
    noise: float
    slope: float  # from the change on
    reference: int
    is_abrupt: bool  # no slope fits nearly as well


@rare_step
def nothing() -> Finding:
    return Finding(NO_CHANGE, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, False)


@step
def wander_share(age: int, scale: int) -> float:
    """The share of the threshold by which a change must beat wander, after `age` steady values."""
    maturity = min(age / (_MATURE_BUCKETS if scale else _MATURE_POINTS), 1)
    return 1 - (1 - LEAST_WANDER_SHARE) * maturity


@rare_step
def best_hypothesis(fit: Floats, sloped: bool, leaning: int) -> int:
    """A step unless a slope is clear. On a slope, whose end looks like a step, the reverse."""
    stepped, bend, drift = likelihood(fit, STEP), likelihood(fit, BEND), likelihood(fit, DRIFT)
    if sloped:
        return STEP if stepped > bend + CLEAR_MARGIN else BEND
    goes_on = leaning * fit[STEP, COEFFICIENT, best_model(fit, STEP)] > 0
    if stepped + (-CLEAR_MARGIN if goes_on else CLEAR_MARGIN) >= max(bend, drift):
        return STEP
    return BEND if bend > drift + CLEAR_MARGIN else DRIFT


@rare_step
def score_of(fit: Floats, hypothesis: int, null: int, threshold: float, share: float) -> float:
    """A change's evidence over what it needs.

    In independent noise it must beat chance by the threshold, and any wander by `share` of that. In
    a series that does wander, it must beat the wander by the whole.
    """
    over_wander = likelihood(fit, hypothesis) - likelihood(fit, null)
    if best_model(fit, hypothesis) != INDEPENDENT:
        return over_wander / threshold
    over_chance = fit[hypothesis, LIKELIHOOD, INDEPENDENT] - fit[null, LIKELIHOOD, INDEPENDENT]
    return float(min(over_chance, over_wander / share) / threshold)


@allocating_step
def judge_level(
    series: Series,
    fit: Floats,
    hypothesis: int,
    slope: float,
    threshold: float,
    share: float,
    width: int,
) -> Finding:
    """Look for a step or a bend in a regime with a given slope, and `width` points to a value."""
    model, n = best_model(fit, hypothesis), len(series.values)
    score = score_of(fit, hypothesis, DRIFT if slope else STEADY, threshold, share)
    start, size = int(fit[hypothesis, START, model]), fit[hypothesis, COEFFICIENT, model]
    if not score >= 1 or (start == 0 and hypothesis != DRIFT):
        return nothing()
    local = LOCAL_VALUES if MODELS[model].persistence == 1 else n
    noise = fit[hypothesis, NOISE, model]
    if hypothesis == STEP:
        old = mean(series.calm[start : start + local]) - size
        start = place_step(series.values, start, MEDIAN_REACH, old, size, noise)
        if not _step_holds(series.values[start:], old, size, threshold):
            return nothing()
        before, after = series.values[max(start - local, 0) : start], series.values[start:]
        is_short = min(start, n - start) < FEW_VALUES
        if is_short and _separation(before, after, old, size) < _ORDER_SHARE * threshold:
            return nothing()
        rival = max(likelihood(fit, BEND), likelihood(fit, DRIFT))
        kind, is_abrupt = LEVEL, likelihood(fit, STEP) > rival + threshold
        new_slope = slope
    else:
        if (n - start) < (SHORTEST_TREND if width == 1 else SHORTEST_RUN):
            return nothing()
        old = mean(series.calm[max(start - LOCAL_VALUES, 0) : start + 1])
        kind, is_abrupt = TREND, False
        new_slope = _slope_from(series, start, slope, noise)
        size = (new_slope if new_slope else -slope) * -series.time[start]
    origin, reference = old + slope * series.time[start], min(start, local) * width
    noise = max(noise, deviation(series.calm[start:]) if kind == LEVEL else 0.0) * width**0.5
    position = series.positions[start]
    return Finding(kind, position, score, origin, size, noise, new_slope, reference, is_abrupt)


@rare_step
def place_step(values: Floats, near: int, reach: int, old: float, size: float, noise: float) -> int:
    """The best start within `reach` of `near`. No value counts for more than a typical new one."""
    limit = max(0.5, 2 * noise / abs(size))
    best, best_votes, votes = near, -1e300, 0.0
    for start in range(min(near + reach, len(values) - 1), max(near - reach, 1) - 1, -1):
        votes += min(max((values[start] - old) / size - 0.5, -limit), limit)
        if votes > best_votes:
            best, best_votes = start, votes
    return best


@allocating_step
def _step_holds(after: Floats, old: float, size: float, threshold: float) -> bool:
    """Whether the new values are no spike, and have moved by more than their own scatter."""
    if len(after) < SHORTEST_RUN:
        return False
    halfway = max((order_statistic(after, len(after) // 2) - old) / size, 1) / 2
    beyond = 0
    for value in after:
        beyond += (value - old) / size > halfway
    calm = despike(after)
    error = deviation(calm) / len(calm) ** 0.5
    return beyond >= SHORTEST_RUN and (mean(calm) - old) / size > threshold**0.5 * error / abs(size)


@rare_step
def _separation(before: Floats, after: Floats, old: float, size: float) -> float:
    """How rarely chance would put so many of the values beyond halfway on one side: half of G."""
    early = late = 0
    for value in before:
        early += (value - old) / size > 0.5
    for value in after:
        late += (value - old) / size > 0.5
    pooled = _entropy(early + late, len(before) + len(after))
    return pooled - _entropy(early, len(before)) - _entropy(late, len(after))


@step
def _entropy(count: int, n: int) -> float:
    if count in (0, n):
        return 0.0
    return n * math.log(n) - count * math.log(count) - (n - count) * math.log(n - count)


@rare_step
def _slope_from(series: Series, start: int, slope: float, noise: float) -> float:
    """The slope of the values from `start` on, or 0 if an old one left none that is clear."""
    time, values = series.time[start:], series.calm[start:]
    middle, level = mean(time), mean(values)
    product = squares = 0.0
    for point in range(len(time)):
        product += (time[point] - middle) * (values[point] - level)
        squares += (time[point] - middle) ** 2
    new_slope = slope + product / squares
    doubt = 3 * noise / math.sqrt(squares) if slope else 0.0
    return new_slope if abs(new_slope) > max(abs(slope) / 2, doubt) else 0.0
