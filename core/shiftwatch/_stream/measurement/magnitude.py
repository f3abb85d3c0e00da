"""Measure a change against the series' own past, so that different series can be compared.

`effect` cannot do that: any move of a flat gauge is huge in standard deviations.
"""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination.samples import despike
from shiftwatch._stream.examination.series import oldest_held, values_between
from shiftwatch._stream.kernel.compiler import allocating_step, plain_int, rare_step, shared_step
from shiftwatch._stream.kernel.extremes import PATTERN_SHARE
from shiftwatch._stream.kernel.ordering import finite, median, middle, sort
from shiftwatch._stream.kernel.profiles import NO_PATTERN
from shiftwatch._stream.kernel.ratios import LEAST_FIRST_VALUE
from shiftwatch._stream.kernel.state import BUCKETS_KEPT, SCALE_WIDTHS, UP, State
from shiftwatch._stream.measurement.comparison import Contrast, capped_ratio
from shiftwatch._stream.measurement.stretch import Stretch

# A range counts as wider by this share of the level, as tiny moves of a flat gauge do not matter.
_LEAST_WIDTH = 0.01
# A short past proves little, so that share grows by this over the number of its points. Else the
# first drops of a sawtooth would page.
_YOUNG_POINTS = 10
# One old outage widens the whole range for weeks, and must not hide the next.
_WHOLE_RANGE_WEIGHT = 0.25
# A range counts as wider by this share of the new values' scatter. Without it, a smooth wave that
# has not been learnt yet would page, as each stretch of it keeps to a narrow range.
_SHARE_OF_SCATTER = 0.25
_LOW, _MEAN, _HIGH = range(3)


class Past(NamedTuple):
    """What a channel had shown before a change."""

    level: float
    usual_width: float  # of the range that it keeps to in a typical stretch
    whole_width: float  # of the range of all that is remembered, spikes apart
    points: int  # before the change

    def measure(self, distance: float, contrast: Contrast) -> float:
        """A distance in widths of this past."""
        return _in_widths(self, distance, contrast, 0.0)


@shared_step
def _in_widths(past: Past, distance: float, contrast: Contrast, least: float) -> float:
    """A distance over a weighted geometric mean of the two widths, each `least` wider."""
    is_first_value = past.level == 0 and past.usual_width == 0
    least += (_LEAST_WIDTH + _YOUNG_POINTS / (past.points + 1)) * abs(contrast.old_mean)
    least += LEAST_FIRST_VALUE * is_first_value
    usual, whole = past.usual_width + least, max(past.whole_width, past.usual_width) + least
    ratio = capped_ratio(distance, usual ** (1 - _WHOLE_RANGE_WEIGHT) * whole**_WHOLE_RANGE_WEIGHT)
    # A series of zeros has no scale, so only the root counts, as for an excursion.
    return min(ratio, math.sqrt(ratio)) if is_first_value else ratio


@allocating_step
def past_range(state: State, channel: int, position: int) -> tuple[float, float]:
    """The lowest and the highest that a channel had shown before a position, spikes apart."""
    low, high = np.inf, -np.inf
    for value in despike(values_between(state, channel, plain_int(0), plain_int(0), position)):
        low, high = min(low, value), max(high, value)
    for scale in range(1, len(SCALE_WIDTHS)):
        buckets = _buckets(state, channel, scale, position)
        for place in range(buckets.shape[0]):
            low, high = min(low, buckets[place, _LOW]), max(high, buckets[place, _HIGH])
    return low, high


@allocating_step
def magnitude_of(
    state: State,
    channel: int,
    position: int,
    points: Stretch,
    contrast: Contrast,
    is_spread: bool,
    level_now: float,
    whole_width: float,
) -> float:
    """The size of a change of level or of spread at a position. It is 0 with no past."""
    before = finite(points.values[: points.start])
    level, usual_width, only_climbs = _usual(state, channel, position, before)
    move, memory = contrast.new_mean - contrast.old_mean, state.channels[channel]
    # A pattern is never exact.
    least = PATTERN_SHARE * memory.pattern_range if memory.pattern != NO_PATTERN else 0.0
    if is_spread:
        distance = max(contrast.new_spread - contrast.old_spread, 0.0)
        # The range of a series of rare events is nil, as it leaves out spikes. Those stand in.
        spike = state.sides[channel, UP].spike
        usual_width = spike if usual_width < _LEAST_WIDTH * spike else usual_width
    else:
        # A move counts only as far as it takes the series away from its usual level.
        distance = 0.0 if only_climbs and move > 0 else min(abs(move), abs(level_now - level))
        least += _least_count_range(contrast) + _SHARE_OF_SCATTER * contrast.new_spread
    past = Past(level, usual_width, whole_width, position)
    return 0.0 if np.isnan(level) else _in_widths(past, distance, contrast, least)


@allocating_step
def _usual(state: State, channel: int, position: int, before: Floats) -> tuple[float, float, bool]:
    """A channel's usual level and width, and whether it only climbs. NaN if it has no past."""
    fine = _buckets(state, channel, plain_int(1), position)
    buckets = _buckets(state, channel, plain_int(2), position)
    # Of the buckets of 32 and of 256 points, those that reach further back describe the past.
    if len(fine) * SCALE_WIDTHS[1] >= len(buckets) * SCALE_WIDTHS[2]:
        buckets = fine if len(fine) else _buckets(state, channel, plain_int(3), position)
    count = len(buckets)
    columns, edges = np.empty((3, count)), np.empty(2 * count)
    for place in range(count):
        for column in range(3):
            columns[column, place] = buckets[place, column]
        edges[2 * place], edges[2 * place + 1] = buckets[place, _LOW], buckets[place, _HIGH]
    only_climbs = _only_climbs(edges if count > 2 else before)
    if count:
        return median(columns[_MEAN]), median(columns[_HIGH]) - median(columns[_LOW]), only_climbs
    ordered = sort(before)
    if len(ordered):
        return middle(ordered), ordered[-1] - ordered[0], only_climbs
    return np.nan, np.nan, only_climbs


@rare_step
def _only_climbs(values: Floats) -> bool:
    """Like a clock or a running total. A gauge that once stepped up is neither."""
    rises = 0
    for place in range(1, len(values)):
        if values[place] < values[place - 1]:
            return False
        rises += values[place] > values[place - 1]
    return rises > 1


@rare_step
def _least_count_range(contrast: Contrast) -> float:
    """A count moves by at least 1, so it has at least that range. A flag of 0 or 1 has none."""
    old, new = contrast.old_median, contrast.new_median
    return 1.0 if old % 1 == 0 and new % 1 == 0 and max(abs(old), abs(new)) > 1 else 0.0


@allocating_step
def _buckets(state: State, channel: int, scale: int, position: int) -> Floats:
    """The low, mean and high of each bucket before a position, of shape (n, 3)."""
    width = SCALE_WIDTHS[scale]
    table, count = np.empty((BUCKETS_KEPT, 3)), 0
    for place in range(oldest_held(state, channel, scale) // width, position // width):
        bucket = state.buckets[channel, scale - 1, place % BUCKETS_KEPT]
        table[count, _LOW], table[count, _MEAN] = bucket.low, bucket.mean
        table[count, _HIGH] = bucket.high
        count += bucket.low <= bucket.high
    return table[:count]
