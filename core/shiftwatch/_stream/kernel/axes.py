"""Project the channels' scores on the principal axes of their online covariance."""

import math

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.kernel.compiler import rare_step, step
from shiftwatch._stream.kernel.state import State

# Shrinkage: no axis counts as having less variance, so that duplicate channels are harmless.
SMALLEST_VARIANCE = 0.02
# An axis is not scored while channels that hold this much of its squared length are missing.
MISSING_LOADING = 0.02
_VARIANCE_WARM_UP = 16
_FIRST_REFRESH = 32  # points


@step
def learn_covariance(state: State) -> None:
    """Fold the channels' last scores into the covariance. Their mean is 0 by construction."""
    stream = state.stream[0]
    stream.covariance_points += 1
    weight = max(1 - state.config[0].forgetting, 1 / stream.covariance_points)
    for row in range(len(state.channels)):
        for column in range(row + 1):
            product = state.channels[row].score * state.channels[column].score
            if not np.isnan(product):
                state.covariance[row, column] += weight * (product - state.covariance[row, column])


@step
def axes_are_due(state: State) -> bool:
    """Whether to refresh the axes: soon after a change, then in blocks that pay for the work."""
    points = state.stream[0].covariance_points
    return bool(points == _FIRST_REFRESH or points % max(64, 4 * len(state.channels)) == 0)


@rare_step
def refresh_axes(state: State, rotated: Floats) -> None:
    """Turn the axes towards the eigenvectors by one Jacobi sweep.

    Starting from the last axes keeps each one's sign and order, so a window may span a refresh.
    `rotated` is scratch space of shape (d, d).
    """
    axes, dim = state.axes, len(state.channels)
    for axis in range(dim):
        for row in range(dim):
            total = 0.0
            for column in range(dim):
                total += state.covariance[max(row, column), min(row, column)] * axes[axis, column]
            rotated[axis, row] = total
    for first in range(dim):
        for second in range(first):
            cross = _dot(axes[first], rotated[second])
            gap = _dot(axes[first], rotated[first]) - _dot(axes[second], rotated[second])
            if abs(cross) > 1e-9:
                tangent = 2 * cross / (gap + math.copysign(math.sqrt(gap**2 + 4 * cross**2), gap))
                _rotate(axes[first], axes[second], tangent)
                _rotate(rotated[first], rotated[second], tangent)
    if state.stream[0].covariance_points == _FIRST_REFRESH:
        for track in state.tracks[dim:]:  # what was learnt of the old axes does not hold for these
            track.variance_points = track.scored = track.resting_until = 0


@step
def axis_score(state: State, axis: int, filler: float) -> float:
    """The last point's standardised projection on an axis, or NaN if it has none yet.

    `filler` is a standard normal channel_index that makes up the variance which shrinkage adds.
    """
    projection = absent = 0.0
    for channel_index in range(len(state.channels)):
        loading, score = state.axes[axis, channel_index], state.channels[channel_index].score
        if np.isnan(score):
            absent += loading * loading
        else:
            projection += loading * score
    if absent > MISSING_LOADING:
        return np.nan
    track = state.tracks[len(state.channels) + axis]
    variance = track.variance
    track.variance_points += 1
    weight = max(1 - state.config[0].forgetting, 1 / track.variance_points)
    track.variance += weight * (projection * projection - variance)
    if track.variance_points <= _VARIANCE_WARM_UP:
        return np.nan
    shrunk = projection + math.sqrt(SMALLEST_VARIANCE) * filler
    return shrunk / math.sqrt(variance + SMALLEST_VARIANCE)


@step
def _rotate(first: Floats, second: Floats, tangent: float) -> None:
    cosine = 1 / math.sqrt(1 + tangent * tangent)
    sine = tangent * cosine
    for number in range(len(first)):
        a, b = first[number], second[number]
        first[number], second[number] = cosine * a + sine * b, cosine * b - sine * a


@step
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for number in range(len(first)):
        total += first[number] * second[number]
    return total
