"""Work out all the numbers of an excursion, in one compiled call."""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination.samples import mean
from shiftwatch._stream.kernel.compiler import entry, plain_bool, plain_int, step
from shiftwatch._stream.kernel.locations import state_at
from shiftwatch._stream.kernel.ordering import finite, median
from shiftwatch._stream.kernel.stamps import index_at, time_at
from shiftwatch._stream.kernel.state import MISSED_PEAK, STRAYED_MEAN, UP, State
from shiftwatch._stream.measurement.comparison import (
    LARGEST_RATIO,
    OTHER,
    STAYED,
    Contrast,
    compare,
    distance_outside,
    median_follows,
)
from shiftwatch._stream.measurement.quoting import quoted
from shiftwatch._stream.measurement.stretch import read_stretch

POINTS_BEFORE = 60  # show where a series was: enough for a spread, and few enough to be recent
_CLEAR_SPIKES = 4  # a mean stands clear of the noise at this many of its ordinary spikes
_FEWEST_FOR_A_SLOPE = 16  # two means of fewer points differ by chance


class Measurement(NamedTuple):
    """See `Account` and `Excursion` for the fields."""

    contrast: Contrast
    test: int
    start: tuple[int, int]  # the index and the time
    detected: tuple[int, int]
    positions: tuple[int, int]  # of the first point that was compared, and of the start
    ratio: float
    slope: float
    novelty: float
    interval: float
    has_clock: bool
    span: int


@entry
def measure_excursion(location: tuple[int, int], channel: int, direction: int) -> Measurement:
    """Measure the latest excursion on one side of a channel."""
    state = state_at(location[0], location[1])
    stream, side, memory = state.stream[0], state.sides[channel, direction], state.extremes[channel]
    length, position = stream.count - side.start_index, _position_of(state, side.start_index)
    first = stream.stored - length - POINTS_BEFORE
    points = read_stretch(state, channel, first, position, stream.stored)
    known, since = finite(points.values[: points.start]), finite(points.values[points.start :])
    measured, after, slope, is_mean = (
        compare(known, since),
        side.after,
        0.0,
        side.kind == STRAYED_MEAN,
    )
    if is_mean and not memory.pattern and len(since):
        slope = _slope(since, (after - side.before) / length)
        after = after if slope else mean(since)  # the running mean lags behind a step
    # The levels are those that the excursion was judged by.
    levels, move = (side.before, after, side.before, after), after - side.before
    contrast = Contrast(*(levels + measured[4:6] + (abs(move),) + measured[7:]))
    contrast = quoted(contrast, points, not is_mean or median_follows(measured), plain_bool(False))
    if side.kind == MISSED_PEAK and contrast.course == OTHER:  # its test says that it stayed
        contrast = Contrast(*(contrast[:4] + (plain_int(STAYED),) + contrast[5:]))  # noqa: RUF005
    low, high = np.inf, -np.inf
    for value in known:
        low, high = min(low, value), max(high, value)
    return Measurement(
        contrast,
        plain_int(side.kind),
        (side.start_index, side.start_time),
        (index_at(state, stream.newest), time_at(state, stream.newest)),
        (first, position),
        min(np.float64(side.ratio), LARGEST_RATIO),
        slope,
        distance_outside(low, high, median(since)),
        memory.interval,
        not stream.clockless,
        _span(state, channel, move) if is_mean else 1,
    )


@step
def _position_of(state: State, index: int) -> int:
    """Of the first point in the history from an index on, or else of the newest."""
    capacity, position = state.values.shape[1], state.stream[0].stored - 1
    oldest = max(position - capacity + 2, 0)
    while position > oldest and index_at(state, (position - 1) % capacity) >= index:
        position -= 1
    return int(position)


@step
def _span(state: State, channel: int, move: float) -> int:
    """The points in whose mean a move stands clear of the noise; at most the running mean's."""
    memory = state.extremes[channel]
    noise = _CLEAR_SPIKES * (state.sides[channel, UP].spike + memory.unit)
    most = 1 / np.float64(memory.mean_weight)
    return max(math.ceil(most if noise >= math.sqrt(most) * abs(move) else (noise / move) ** 2), 1)


@step
def _slope(values: Floats, whole_way: float) -> float:
    """The slope for a point, if that explains most of the one that goes the whole way; else 0."""
    if len(values) < _FEWEST_FOR_A_SLOPE:
        return 0.0
    half = (len(values) + 1) // 2
    slope = (mean(values[half:]) - mean(values[:half])) / (len(values) / 2)
    return slope if slope / whole_way > 0.5 else 0.0
