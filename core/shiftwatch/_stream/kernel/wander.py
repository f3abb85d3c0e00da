"""Fit a series under every model of wander, with and without a change in it.

Each model is a linear filter that leaves independent noise. Filtering the series and the regressors
alike makes the fit least squares. A step or a bend is tried at every point in linear time: its
filtered form is the same wherever it starts, and running the filter backwards gives its product
with the series at all starts at once.
"""

import math

import numpy as np

from shiftwatch._stream.arrays import Floats, Record, Records
from shiftwatch._stream.kernel.compiler import entry, step
from shiftwatch._stream.kernel.forecast import MODELS, advance
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.vectors import accumulate, copy, dot, normalise, remove

# The hypotheses: nothing, a slope throughout, a step, and a slope that changes at some point.
STEADY, DRIFT, STEP, BEND = range(4)
FIT = np.dtype([("squares", "f8"), ("start", "i8"), ("size", "f8")])


@entry
def fit_models(
    series: Floats, time: Floats, earliest: int, drifting: bool
) -> tuple[Records, Floats]:
    """Least squares for each hypothesis and model.

    Args:
        series: Values near 0, of shape (n,).
        time: Their indices.
        earliest: The first point at which a step or a bend may start.
        drifting: Whether steps and bends come on top of an unknown slope.

    Returns:
        The fits, of shape (hypotheses, models), and each model's log Jacobian.
    """
    n = len(series)
    fits = np.zeros((4, len(MODELS)), FIT)
    jacobians = np.empty(len(MODELS))
    ones = np.ones(n)
    errors, constant, slope, response = np.empty((4, n))
    products = np.zeros((3, n))
    for number in range(len(MODELS)):
        model = MODELS[number]
        _filter(model, series, errors)
        _filter(model, ones, constant)
        _filter(model, time, slope)
        copy(constant, response)
        # A stationary model's first point has the process's full variance (Prais and Winsten).
        first_weight = math.sqrt(1 - model.persistence**2) if model.persistence < 1 else 1.0
        errors[0] *= first_weight
        constant[0] *= first_weight
        slope[0] *= first_weight

        jacobians[number] = math.log(first_weight / normalise(constant))
        remove(errors, constant)
        remove(slope, constant)
        steady = fits[STEADY, number].squares = dot(errors, errors)
        slope_length = normalise(slope)
        along = dot(errors, slope)
        fits[DRIFT, number].squares = steady - along * along
        fits[DRIFT, number].size = along / slope_length
        if drifting:
            remove(errors, slope)
            _filter_backwards(model, slope, products[2])
        _filter_backwards(model, errors, products[0])
        _filter_backwards(model, constant, products[1])
        for hypothesis in (STEP, BEND):
            _best_start(fits[hypothesis, number], dot(errors, errors), products, response, earliest)
            accumulate(response)  # a bend is the running sum of a step
    return fits, jacobians


@entry
def whiten(series: Floats, model: int) -> Floats:
    """What a model's forecasts miss of a series."""
    errors = np.empty(len(series))
    _filter(MODELS[model], series, errors)
    return errors


@step
def _best_start(
    fit: Record, squares: float, products: Floats, response: Floats, earliest: int
) -> None:
    """Find the start at which a regressor explains most. Sums each row of `products` backwards."""
    n = len(response)
    fit.squares = squares
    with_series = with_constant = with_slope = energy = 0.0
    for start in range(n - 1, earliest - 1, -1):
        products[0, start] = with_series = with_series + products[0, start]
        products[1, start] = with_constant = with_constant + products[1, start]
        products[2, start] = with_slope = with_slope + products[2, start]
        energy += response[n - 1 - start] ** 2
        own_energy = energy - with_constant**2 - with_slope**2
        if n - start < SHORTEST_RUN or own_energy <= 1e-9 * energy:
            continue
        if with_series**2 > (squares - fit.squares) * own_energy:
            fit.squares = squares - with_series**2 / own_energy
            fit.start, fit.size = start, with_series / own_energy


@step
def _filter(model: Record, series: Floats, errors: Floats) -> None:
    level = velocity = 0.0
    for point in range(len(series)):
        errors[point] = error = series[point] - level
        level, velocity = advance(model, level, velocity, error)


@step
def _filter_backwards(model: Record, series: Floats, errors: Floats) -> None:
    level = velocity = 0.0
    for point in range(len(series) - 1, -1, -1):
        errors[point] = error = series[point] - level
        level, velocity = advance(model, level, velocity, error)
