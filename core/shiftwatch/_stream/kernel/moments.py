"""The `gpw` method's loop: estimate the covariance online, and stop at the end of each window."""

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.compiler import entry, step
from shiftwatch._stream.kernel.intake import admit
from shiftwatch._stream.kernel.locations import state_at
from shiftwatch._stream.kernel.state import State


@entry
def fill_window(
    location: tuple[int, int], points: Floats, times: Integers, row: int, window: int, stops: bool
) -> int:
    """Take in points from `row` on. Returns the row after one that needs a closer look, or −1."""
    state = state_at(location[0], location[1])
    stream = state.stream[0]
    for current in range(row, len(points)):
        newest = stream.newest
        is_stored = admit(state, points, times, current)
        if stream.unit_changed:
            return current + 1
        if not is_stored:
            continue
        point = state.values[:, stream.newest]
        if _has_gap(point):
            # The test projects whole points, so this one leaves the history again.
            stream.newest, stream.stored, stream.excursion_due = newest, stream.stored - 1, -1
            continue
        _learn_moments(state, point)
        stream.has_stopped = stops and stream.stored % window == 0
        if stream.has_stopped or (stops and stream.excursion_due >= 0):
            return current + 1
    return -1


@step
def _has_gap(point: Floats) -> bool:
    gaps = 0
    for value in point:
        gaps += np.isnan(value)
    return gaps > 0


@step
def _learn_moments(state: State, point: Floats) -> None:
    """Update the weighted mean and covariance by centred steps, which lose no precision."""
    stream = state.stream[0]
    stream.covariance_points += 1
    weight = (1 - state.config[0].forgetting) / (
        1 - state.config[0].forgetting ** stream.covariance_points
    )
    for row in range(len(point)):
        for column in range(len(point)):
            product = (point[row] - state.mean[row]) * (point[column] - state.mean[column])
            state.covariance[row, column] += weight * product
            state.covariance[row, column] *= 1 - weight
    for row in range(len(point)):
        state.mean[row] += weight * (point[row] - state.mean[row])
