"""Fit a series under every model of wander, with and without a change in it.

Each model is a linear filter that leaves independent noise. Filtering the series and the regressors
alike makes the fit least squares. A step or a bend is tried at every point in linear time: its
filtered form is the same wherever it starts, and running the filter backwards gives its product
with the series at all starts at once.
"""

import math

import numpy as np

from shiftwatch._stream.arrays import Floats, Records
from shiftwatch._stream.examination.lanes import LANES, Lanes, if_greater, load, repeat, store
from shiftwatch._stream.examination.samples import largest_distance, mean
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step, step
from shiftwatch._stream.kernel.forecast import INDEPENDENT, MODELS, advance
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.state import NO_CHANGE

# The hypotheses: nothing, a slope throughout, a step, and a slope that changes at some point.
STEADY, DRIFT, STEP, BEND = range(4)
# A fit has a row of these for each hypothesis, with a lane for each model. The coefficient is the
# height of the step, the slope of the drift, or the change of slope at the bend.
LIKELIHOOD, NOISE, START, COEFFICIENT = range(4)

# What was known of the noise counts as this many points, so that a young regime is not blind.
PRIOR_POINTS = 24
NO_PRIOR = np.full(LANES, np.nan)
# A model of wander must beat independence by this much log-likelihood to be believed.
PARSIMONY = 2.0
# The log-likelihood by which a hypothesis must beat a simpler one, or a model the one in use.
CLEAR_MARGIN = 3.0
# In independent noise, a change must beat any wander by a share of the threshold. That share falls
# from 1 to this as a regime stays steady for so many points, or buckets.
_LEAST_WANDER_SHARE = 0.3
_MATURE_POINTS, _MATURE_BUCKETS = 500, 32

_PARAMETERS = np.array(MODELS.tolist()).T.copy()
# A stationary model's first point has the process's full variance (Prais and Winsten).
FIRST_WEIGHTS = np.where(_PARAMETERS[0] < 1, 1 - _PARAMETERS[0] ** 2, 1.0)


@allocating_step
def fit_models(series: Floats, time: Floats, sloped: bool, prior: Floats, floor: float) -> Floats:
    """The fit of each hypothesis and model, of shape (hypotheses, 4, models).

    Args:
        series: Values without spikes, of shape (n,).
        time: Their indices. If it is empty, only `STEADY` and `STEP` are fitted, in half the time.
        sloped: Whether steps and bends come on top of an unknown slope.
        prior: Each model's typical error before this series, or NaN.
        floor: Errors smaller than this are rounding.
    """
    n, centre = len(series), mean(series)
    unit = max(largest_distance(series, centre), floor, 1e-300)
    scaled, fit, constant_squares = np.empty(n), np.zeros((4, 4, LANES)), np.empty(LANES)
    for point in range(n):
        scaled[point] = (series[point] - centre) * (1 / unit)
    _least_squares(scaled, time, sloped, fit, constant_squares, np.empty((n, 3, LANES)))

    extra = 0 if np.isnan(prior[0]) else PRIOR_POINTS
    for model in range(LANES):
        added = n * max(floor / unit, 1e-6) ** 2
        if extra:
            added += extra * min(prior[model] / unit, 1e9) ** 2
        jacobian = 0.5 * math.log(FIRST_WEIGHTS[model] / constant_squares[model])
        for row in fit:
            variance = (max(row[NOISE, model], 0.0) + added) / (n - 1 + extra)
            row[LIKELIHOOD, model] = jacobian - 0.5 * (n - 1 + extra) * math.log(variance)
            row[NOISE, model] = math.sqrt(variance) * unit
            row[COEFFICIENT, model] *= unit
    return fit


@allocating_step
def without_wander(fit: Floats) -> Floats:
    """The same fit, with independent noise as the only model allowed."""
    plain = fit.copy()
    for row in plain:
        for model in range(INDEPENDENT + 1, LANES):
            row[LIKELIHOOD, model] = -np.inf
    return plain


@rare_step
def likelihood(fit: Floats, hypothesis: int) -> float:
    """The log-likelihood of a hypothesis under the model that suits it best."""
    best = -np.inf
    for value in fit[hypothesis, LIKELIHOOD]:
        best = max(best, value)
    return best


@rare_step
def best_model(fit: Floats, hypothesis: int) -> int:
    """The model that best explains the noise under a hypothesis."""
    likelihoods, best = fit[hypothesis, LIKELIHOOD], INDEPENDENT
    for model in range(LANES):
        best = model if likelihoods[model] > likelihoods[best] else best
    return best if likelihoods[best] > likelihoods[INDEPENDENT] + PARSIMONY else INDEPENDENT


@rare_step
def best_hypothesis(fit: Floats, sloped: bool) -> int:
    """A step unless a slope is clear. On a slope, whose end looks like a step, the reverse."""
    bend, drift = likelihood(fit, BEND), likelihood(fit, DRIFT)
    if likelihood(fit, STEP) + (-CLEAR_MARGIN if sloped else CLEAR_MARGIN) >= max(bend, drift):
        return STEP
    return BEND if sloped or bend > drift + CLEAR_MARGIN else DRIFT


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


@rare_step
def wander_share(age: int, scale: int, log: Records) -> float:
    """The share of the threshold by which a change must beat wander, after `age` steady values.

    A series that often changes is more likely to wander, so each logged change adds to the wait.
    """
    needed = _MATURE_BUCKETS if scale else _MATURE_POINTS
    for change in log:
        needed += _MATURE_POINTS * (scale == 0 and change.kind != NO_CHANGE)
    return 1 - (1 - _LEAST_WANDER_SHARE) * min(age / needed, 1)


@rare_step
def _least_squares(
    series: Floats, time: Floats, sloped: bool, fit: Floats, constant_squares: Floats, work: Floats
) -> None:
    """Leave each sum of squared errors in the `NOISE` row.

    e, c and s are the filtered series, constant and slope, and `ce` is the product of c and e.
    """
    n, zero, one, with_slopes = len(series), repeat(0.0), repeat(1.0), len(time) > 0
    of_e = of_c = of_s = zero, zero
    ee = ce = se = cc = cs = ss = zero
    weight = load(FIRST_WEIGHTS, 0)
    for point in range(n):
        e, of_e = filtered(of_e, repeat(series[point]))
        c, of_c = filtered(of_c, one)
        store(work, 3 * LANES * point, e)
        store(work, 3 * LANES * point + LANES, c)
        ee, ce, cc = ee + e * e, ce + c * e, cc + c * c
        if with_slopes:
            s, of_s = filtered(of_s, repeat(time[point] - time[n // 2]))
            store(work, 3 * LANES * point + 2 * LANES, s)
            se, cs, ss = se + s * e, cs + c * s, ss + s * s
        if point == 0:
            ee, ce, se, cc = ee * weight, ce * weight, se * weight, cc * weight
            cs, ss = cs * weight, ss * weight
    store(constant_squares, 0, cc)
    # From here on, the constant is taken out of the series and of the slope.
    level, tilt = ce / cc, cs / cc
    ee, se, ss = ee - level * ce, se - tilt * ce, ss - tilt * cs
    _keep(fit, STEADY, ee, zero, zero)
    if with_slopes:
        _keep(fit, DRIFT, ee - se * se / ss, zero, se / ss)
    slope, per_slope = (se / ss, one / ss) if sloped else (zero, zero)
    ee, weights = ee - slope * se, (one / cc, per_slope)

    of_e = of_c = of_s = zero, zero
    step_sums = bend_sums = zero, zero, zero, zero
    best_step = best_bend = zero, zero, zero
    ramp = s = zero
    for start in range(n - 1, SHORTEST_RUN - 1, -1):
        c = load(work, 3 * LANES * start + LANES)
        e = load(work, 3 * LANES * start) - level * c
        if sloped:
            s = load(work, 3 * LANES * start + 2 * LANES) - tilt * c
            e = e - slope * s
            s, of_s = filtered(of_s, s)
        e, of_e = filtered(of_e, e)
        c, of_c = filtered(of_c, c)
        response = load(work, 3 * LANES * (n - 1 - start) + LANES)
        step_sums = _add(step_sums, e, c, s, response, sloped)
        best_step = _better(best_step, step_sums, weights, start, sloped)
        if with_slopes:
            ramp = ramp + response  # a bend is the running sum of a step
            bend_sums = _add(bend_sums, step_sums[0], step_sums[1], step_sums[2], ramp, sloped)
            # A step that is still too short to report must not pass for a bend meanwhile.
            if n - start >= SHORTEST_RUN:
                best_bend = _better(best_bend, bend_sums, weights, start, sloped)
    _keep(fit, STEP, ee - best_step[0], best_step[1], best_step[2])
    _keep(fit, BEND, ee - best_bend[0], best_bend[1], best_bend[2])


@step
def filtered(forecast: Lanes, value: Lanes) -> tuple[Lanes, Lanes]:
    """What each model's forecast of (level, velocity) missed of a value, and its next forecast."""
    model = load(_PARAMETERS, 0), load(_PARAMETERS, LANES), load(_PARAMETERS, 2 * LANES)
    error = value - forecast[0]
    return error, advance(model, forecast[0], forecast[1], error)


@step
def _add(sums: Lanes, e: Lanes, c: Lanes, s: Lanes, response: Lanes, sloped: bool) -> Lanes:
    """A regressor's products with the series, constant, slope and itself, begun a point sooner."""
    return sums[0] + e, sums[1] + c, sums[2] + s if sloped else s, sums[3] + response * response


@step
def _better(best: Lanes, sums: Lanes, weights: Lanes, start: int, sloped: bool) -> Lanes:
    """The squares explained, the start and the size, of the better of two regressors."""
    with_e, with_c, with_s, energy = sums
    own_energy = energy * (1 + 1e-9) - with_c * with_c * weights[0]
    if sloped:
        own_energy = own_energy - with_s * with_s * weights[1]
    size = with_e / own_energy
    explained = size * with_e
    return (
        if_greater(explained, best[0], explained, best[0]),
        if_greater(explained, best[0], repeat(float(start)), best[1]),
        if_greater(explained, best[0], size, best[2]),
    )


@step
def _keep(fit: Floats, hypothesis: int, squares: Lanes, start: Lanes, size: Lanes) -> None:
    store(fit, (4 * hypothesis + NOISE) * LANES, squares)
    store(fit, (4 * hypothesis + START) * LANES, start)
    store(fit, (4 * hypothesis + COEFFICIENT) * LANES, size)
