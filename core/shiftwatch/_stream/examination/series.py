"""Read a channel's current regime, at one scale, out of the rings."""

from typing import NamedTuple

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.examination.samples import despike, mean
from shiftwatch._stream.kernel.buckets import first_bucket
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step, step
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.stamps import index_at
from shiftwatch._stream.kernel.state import (
    BUCKETS_KEPT,
    EXPECTATIONS_KEPT,
    SCALE_WIDTHS,
    State,
)

# Differences below this share of a value's size are rounding. A rate is a difference already.
RESOLUTION = 1e-12
RATE_RESOLUTION = 1e-8
# Under a pattern, the noise counts as at least this many times the pattern's own error.
_PATTERN_ERRORS = 1.5


class Series(NamedTuple):
    """Points or buckets without gaps, oldest first."""

    values: Floats  # less the regime's slope, which leaves the last one as it is
    despiked: Floats  # the same without spikes
    time: Floats  # indices, counted from the newest point
    positions: Integers
    resolution: float
    width: int  # the points in a value


@allocating_step
def regime_series(state: State, channel_index: int, scale: int, most: int) -> Series:
    """The last `most` values of a channel's regime, or as many as there are."""
    stream, regime, width = (
        state.stream[0],
        state.regimes[channel_index, scale],
        SCALE_WIDTHS[scale],
    )
    size, end = state.values.shape[1], stream.stored // width
    if scale == 0:
        first = max(regime.start, end - size + 1, end - most)
    else:
        first, size = first_bucket(regime.start, scale, stream.stored), BUCKETS_KEPT
    room = max(end - first, 0)
    values, time, positions = np.empty(room), np.empty(room), np.empty(room, np.int64)
    n, slot = 0, first % size
    for place in range(first, end):
        if scale == 0:
            value, index = state.values[channel_index, slot], index_at(state, slot)
        else:
            value = state.buckets[channel_index, scale - 1, slot].mean
            index = state.bucket_stamps[scale - 1, slot].index + width // 2
        time[n], positions[n] = index - (stream.count - 1), place * width
        values[n] = value - regime.slope * time[n]
        n += not np.isnan(value)
        slot = slot + 1 if slot + 1 < size else 0
    despiked = despike(values[:n])
    magnitude = max(abs(despiked[0]), abs(despiked[n - 1])) if n else 0.0
    magnitude += abs(last_expected(state, channel_index)) + abs(regime.slope) * n * width
    resolution = magnitude * (RATE_RESOLUTION if state.config[0].counter else RESOLUTION)
    resolution = max(resolution, _PATTERN_ERRORS * state.channels[channel_index].pattern_error)
    return Series(values[:n], despiked[:n], time[:n], positions[:n], resolution, width)


@step
def last_expected(state: State, channel_index: int) -> float:
    """What a channel's pattern took off its last value."""
    return float(state.expected[channel_index, (state.stream[0].stored - 1) % EXPECTATIONS_KEPT])


@rare_step
def split_at(series: Series, position: int) -> int:
    """How many values lie before a position; 0 if that leaves too few on either side."""
    start = 0
    while start < len(series.values) and series.positions[start] < position:
        start += 1
    return start if min(start, len(series.values) - start) >= 2 * SHORTEST_RUN else 0


@rare_step
def oldest_held(state: State, channel_index: int, scale: int) -> int:
    """The first position that a scale still holds of a channel, and can compare with the last."""
    end, first = state.stream[0].stored, state.channels[channel_index].comparable_from
    if scale == 0:
        return int(max(first, end - state.values.shape[1] + 1))
    return int(first_bucket(first, scale, end) * SCALE_WIDTHS[scale])


@allocating_step
def values_between(state: State, channel_index: int, scale: int, first: int, end: int) -> Floats:
    """A channel's points, or the means of its whole buckets, between two positions."""
    width, size = SCALE_WIDTHS[scale], BUCKETS_KEPT if scale else state.values.shape[1]
    first = -(-max(first, oldest_held(state, channel_index, scale)) // width)
    values, n, slot = np.empty(max(end // width - first, 0)), 0, first % size
    for _ in range(len(values)):
        if scale == 0:
            values[n] = state.values[channel_index, slot]
        else:
            values[n] = state.buckets[channel_index, scale - 1, slot].mean
        n += not np.isnan(values[n])
        slot = slot + 1 if slot + 1 < size else 0
    return values[:n]


@rare_step
def slope_from(series: Series, start: int, slope: float, noise: float) -> float:
    """The slope of the values from `start` on, or 0 if an old one left none that is clear."""
    time, values = series.time[start:], series.despiked[start:]
    middle, level = mean(time), mean(values)
    product = squares = 0.0
    for point in range(len(time)):
        product += (time[point] - middle) * (values[point] - level)
        squares += (time[point] - middle) ** 2
    new_slope = slope + product / squares
    doubt = 3 * noise / np.sqrt(squares) if slope else 0.0
    return new_slope if abs(new_slope) > max(abs(slope) / 2, doubt) else 0.0
