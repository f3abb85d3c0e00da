"""Decide whether a series stepped or bent, and where.

A change must stand out from the noise, and the series' own wander must not explain it as well.
"""

import math

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination import wander
from shiftwatch._stream.examination.finding import Finding, nothing
from shiftwatch._stream.examination.samples import (
    MEDIAN_REACH,
    despike,
    deviation,
    mean,
    mean_gap,
    usual_range,
)
from shiftwatch._stream.examination.series import Series, slope_from, values_between
from shiftwatch._stream.examination.wander import BEND, DRIFT, STEADY, STEP, likelihood
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step, step
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.ordering import median
from shiftwatch._stream.kernel.state import LEVEL, NO_CHANGE, TREND, WARM_UP, State

LOCAL_VALUES = 12  # stand for the level of a moving series, on either side of a change
_SHORTEST_TREND = 24  # points; a quicker move is a step that took a few of them
# No wander excuses a move of this many times the range that the series had kept to. Without this,
# a leak in a real series passes for a smooth swing in a sixth to a third of cases.
_USUAL_RANGES = 2.5
# A short past has shown only part of its range: with this many points, that counts double.
_YOUNG_POINTS = 100
# A variance or a range from fewer values than this is not to be trusted. If earlier values have
# gone halfway too, as small counts do, their mere order must then give this share of the threshold.
_FEW_VALUES, _ORDER_SHARE = 16, 0.85
# The squared t-statistic that a step needs, in thresholds. The fit asks 2, of a better variance.
_SCATTER_SHARE = 1.5
_GAP_IN_SIGMAS = 2 / math.sqrt(math.pi)  # the mean gap between Gaussian values


@rare_step
def find_step_or_bend(
    series: Series, fit: Floats, slope: float, threshold: float, share: float
) -> Finding:
    """The change of level in a regime with a given slope, if it has the evidence."""
    hypothesis = wander.best_hypothesis(fit, slope != 0)
    score = wander.score_of(fit, hypothesis, DRIFT if slope else STEADY, threshold, share)
    _, noise, first, size = fit[hypothesis, :, wander.best_model(fit, hypothesis)]
    start, values = int(first), series.values
    if not score >= 1 or (start == 0 and hypothesis != DRIFT):
        return nothing()
    if hypothesis == STEP:
        old = mean(series.despiked[start:]) - size
        start = _place_step(values, start, old, size, noise)
        larger_step_begins = abs(values[-1] - series.despiked[-1]) > abs(size)
        if larger_step_begins or not _step_holds(values, start, old, size, threshold):
            return nothing()
        kind, new_slope = LEVEL, slope
    else:
        if len(values) - start < (_SHORTEST_TREND if series.width == 1 else SHORTEST_RUN):
            return nothing()
        old = mean(series.despiked[max(start - LOCAL_VALUES, 0) : start + 1])
        kind, new_slope = TREND, slope_from(series, start, slope, noise)
        size = (new_slope if new_slope else -slope) * -series.time[start]
    rival = max(likelihood(fit, BEND), likelihood(fit, DRIFT))
    is_abrupt = likelihood(fit, STEP) > rival + threshold
    position, origin = series.positions[start], old + slope * series.time[start]
    noise, reference = noise * series.width**0.5, start * series.width
    return Finding(kind, position, score, origin, size, noise, new_slope, reference, is_abrupt)


@allocating_step
def find_move_beyond_range(
    state: State, channel_index: int, scale: int, series: Series, fit: Floats
) -> Finding:
    """A move that a model of wander could absorb, but that goes far outside the series' past."""
    threshold = state.config[0].threshold
    finding = find_step_or_bend(series, wander.without_wander(fit), 0.0, threshold, 1.0)
    if finding.kind == NO_CHANGE:
        return finding
    first = 0 if scale else series.positions[0]
    past = values_between(state, channel_index, scale, first, finding.position)
    if len(past) < _FEW_VALUES:
        return nothing()
    caution = 1 if scale else 1 + _YOUNG_POINTS / len(past)
    is_beyond = abs(finding.size) > _USUAL_RANGES * caution * usual_range(past)
    return finding if is_beyond else nothing()


@rare_step
def end_of_opening_burst(series: Series, fit: Floats, threshold: float, share: float) -> int:
    """The position of a clear step among the first few values, long past; else 0.

    So few values before it can never prove that step. As the best fit, it would hide later ones.
    """
    start = int(fit[STEP, wander.START, wander.best_model(fit, STEP)])
    is_early = start < _FEW_VALUES and len(series.values) - start > WARM_UP
    is_clear = wander.score_of(fit, STEP, STEADY, threshold, share) >= 1
    return int(series.positions[start]) if is_early and is_clear else 0


@rare_step
def _place_step(values: Floats, near: int, old: float, size: float, noise: float) -> int:
    """The best start near that of the despiked values. No value outvotes a typical new one."""
    limit = max(0.5, 2 * noise / abs(size))
    best, best_votes, votes = near, -math.inf, 0.0
    last = min(near + MEDIAN_REACH, len(values) - 1)
    for start in range(last, max(near - MEDIAN_REACH, 1) - 1, -1):
        votes += min(max((values[start] - old) / size - 0.5, -limit), limit)
        if votes > best_votes:
            best, best_votes = start, votes
    return best


@allocating_step
def _step_holds(values: Floats, start: int, old: float, size: float, threshold: float) -> bool:
    """Whether the new values are no spike, and stand out from the scatter next to the step.

    The fit pools the noise of all values, which is too little where that comes and goes.
    """
    after, despiked = len(values) - start, despike(values[start:])
    nearby = despike(values[max(start - 2 * LOCAL_VALUES, 0) : start + 1])
    error = max(deviation(despiked), mean_gap(nearby) / _GAP_IN_SIGMAS) / after**0.5 / abs(size)
    halfway = max((median(values[start:]) - old) / size, 1) / 2
    early = late = 0
    for point in range(len(values)):
        is_beyond = (values[point] - old) / size > halfway
        early, late = early + is_beyond * (point < start), late + is_beyond * (point >= start)
    if (
        late < SHORTEST_RUN
        or (mean(despiked) - old) / size < (_SCATTER_SHARE * threshold) ** 0.5 * error
    ):
        return False
    # Half the G statistic: how rarely chance puts so many of those values on one side.
    order = _entropy(early + late, len(values)) - _entropy(early, start) - _entropy(late, after)
    return min(start, after) >= _FEW_VALUES or early == 0 or order >= _ORDER_SHARE * threshold


@step
def _entropy(count: int, n: int) -> float:
    if count in (0, n):
        return 0.0
    return n * math.log(n) - count * math.log(count) - (n - count) * math.log(n - count)
