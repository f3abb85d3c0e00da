"""Read a channel's current regime, at one scale, out of the rings."""

from typing import NamedTuple

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.examination.samples import despike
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
# For Gaussian noise, a bucket's range over the mean gap between successive points, at each scale.
_GAPS_IN_RANGE = np.array([np.nan, 2.3, 3.25, 4.0])


class Series(NamedTuple):
    """Points or buckets without gaps, oldest first."""

    values: Floats  # less the regime's slope, which leaves the last one as it is
    calm: Floats  # the same without spikes
    time: Floats  # indices, counted from the newest point
    positions: Integers
    resolution: float


@allocating_step
def regime_series(state: State, number: int, scale: int, most: int) -> Series:
    """The last `most` values of a channel's regime, or as many as there are."""
    stream, regime, width = state.stream[0], state.regimes[number, scale], SCALE_WIDTHS[scale]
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
            value, index = state.values[number, slot], index_at(state, slot)
        else:
            value = state.buckets[number, scale - 1, slot].mean
            index = state.bucket_stamps[scale - 1, slot].index + width // 2
        time[n], positions[n] = index - (stream.count - 1), place * width
        values[n] = value - regime.slope * time[n]
        n += not np.isnan(value)
        slot = slot + 1 if slot + 1 < size else 0
    calm = despike(values[:n])
    magnitude = max(abs(calm[0]), abs(calm[-1])) if n else 0.0
    magnitude += abs(last_expected(state, number)) + abs(regime.slope) * n * width
    resolution = magnitude * (RATE_RESOLUTION if state.config[0].counter else RESOLUTION)
    resolution = max(resolution, _PATTERN_ERRORS * state.channels[number].pattern_error)
    return Series(values[:n], calm, time[:n], positions[:n], resolution)


@step
def last_expected(state: State, number: int) -> float:
    """What a channel's pattern took off its last value."""
    return float(state.expected[number, (state.stream[0].stored - 1) % EXPECTATIONS_KEPT])


@rare_step
def split_at(series: Series, position: int) -> int:
    """How many values lie before a position; 0 if that leaves too few on either side."""
    start = 0
    while start < len(series.values) and series.positions[start] < position:
        start += 1
    return start if min(start, len(series.values) - start) >= 2 * SHORTEST_RUN else 0


@rare_step
def oldest_held(state: State, number: int, scale: int) -> int:
    """The first position that a scale still holds of a channel, and can compare with the last."""
    end, first = state.stream[0].stored, state.channels[number].comparable_from
    if scale == 0:
        return int(max(first, end - state.values.shape[1] + 1))
    return int(first_bucket(first, scale, end) * SCALE_WIDTHS[scale])


@allocating_step
def values_between(state: State, number: int, scale: int, first: int, end: int) -> Floats:
    """A channel's points, or the means of its whole buckets, between two positions."""
    width, size = SCALE_WIDTHS[scale], BUCKETS_KEPT if scale else state.values.shape[1]
    first = -(-max(first, oldest_held(state, number, scale)) // width)
    values, n, slot = np.empty(max(end // width - first, 0)), 0, first % size
    for _ in range(len(values)):
        if scale == 0:
            values[n] = state.values[number, slot]
        else:
            values[n] = state.buckets[number, scale - 1, slot].mean
        n += not np.isnan(values[n])
        slot = slot + 1 if slot + 1 < size else 0
    return values[:n]


@allocating_step
def bucket_summaries(
    state: State, number: int, scale: int, first: int, end: int, as_spreads: bool
) -> Floats:
    """Each bucket's level without spikes, or else the mean gap that its range suggests."""
    first = -(-max(first, oldest_held(state, number, scale)) // SCALE_WIDTHS[scale])
    values = np.empty(max(end // SCALE_WIDTHS[scale] - first, 0) if scale else 0)
    for place in range(len(values)):
        bucket = state.buckets[number, scale - 1, (first + place) % BUCKETS_KEPT]
        if not bucket.low <= bucket.high:
            values[place] = np.nan
        elif as_spreads:
            values[place] = (bucket.high - bucket.low) / _GAPS_IN_RANGE[scale]
        else:
            values[place] = min(max(bucket.mean, bucket.low), bucket.high)
    return values
