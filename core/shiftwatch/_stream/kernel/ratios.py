"""The tests for an excursion.

Each gives a distance beyond the levels that a channel has held, over how far it ordinarily goes.
"""

import numpy as np

from shiftwatch._stream.arrays import Record, Records
from shiftwatch._stream.kernel.compiler import plain_int, step
from shiftwatch._stream.kernel.extremes import DAY, NEAR_ZERO, distance
from shiftwatch._stream.kernel.peaks import PRECISION, raise_peak
from shiftwatch._stream.kernel.state import DOWN, UP

# Few points show little of the tail: with this many, the spikes count double.
_YOUNG_POINTS = 50
# A series of zeros has no scale. Unless it is a count, this stands in for its range. Fewer zeros
# than that may be just a gap between rare events.
LEAST_FIRST_VALUE, _ZEROS_TO_TRUST = 0.02, 150
# Some of the noise does not shrink with the level, so a trough keeps this share of the spikes.
_LEAST_TROUGH_SHARE = 0.5
# A mean must leave the range of those held by this share of its width.
_WIDTH_SHARE = 0.5
# A pattern's errors last for hours, so they do not cancel in the mean, which gets more leeway.
_MEAN_LEEWAYS = 3
# Until this age, a series may have shown only part of its daily swing, however flat it looks.
_SWING_SECONDS, _LEAST_SWING = 2 * DAY, 0.001
# The share of its level by which a daily wave can move in a second.
_WAVE_PACE = 2 * np.pi / DAY
# A daily peak may fall short by this share.
_PEAK_SHARE = 0.5


@step
def point_ratio(memory: Record, sides: Records, side_index: int, value: float) -> float:
    """A value's distance beyond the levels held, over the channel's ordinary spikes."""
    side, sign = sides[side_index], 1 if side_index == UP else -1
    start = max(sign * memory.level, sign * memory.clipped_mean, side.edge)
    if value <= max(start, side.common):
        return 0.0
    offset = memory.unit + memory.near_zero
    far = distance(memory, sign, start, value, offset)
    common = distance(memory, sign, start, side.common, offset)
    reach = spike_reach(memory, side)
    if side_index == DOWN and not memory.negative_blocks and 0 < -memory.expected < memory.level:
        # In a pattern's trough, counts scatter less: by the root of their level.
        reach *= max(np.sqrt(1 + memory.expected / memory.level), _LEAST_TROUGH_SHARE)
    reach = max(reach, common + memory.least_move + memory.unit) + memory.leeway
    if memory.age < _SWING_SECONDS:
        # The mean lags behind a daily wave, whose pace is not known yet.
        lag = memory.interval / memory.mean_weight
        reach += _WAVE_PACE * lag * abs(memory.level + memory.expected)
    if _leaves_zero(memory, sides, side_index):
        return _first_value_ratio(far / reach, memory.points)
    return float(far / reach)


@step
def mean_ratio(memory: Record, sides: Records, side_index: int, is_counter: bool) -> float:
    """The running mean's distance beyond the means held, over the width of their range.

    This adds up what no single point shows: rare events, a silence among small counts, a slow leak.
    """
    side, sign = sides[side_index], 1 if side_index == UP else -1
    mean, weight = min(sign * memory.mean, sign * memory.clipped_mean), memory.mean_weight
    if mean <= side.edge or side.points_outside == 0:
        return 0.0
    level, misfit = abs(memory.level + memory.expected), _MEAN_LEEWAYS * memory.leeway
    far = distance(memory, sign, side.edge, mean, weight * memory.unit + misfit + memory.near_zero)
    spike = spike_reach(memory, side)
    spike = min(spike, level) if side_index == DOWN and not memory.negative_blocks else spike
    reach = _WIDTH_SHARE * width_held(sides) + memory.least_move + misfit + weight * spike
    reach += np.sqrt(weight * memory.unit * abs(sign * side.edge + memory.expected))  # Poisson's
    leaves_zero = _leaves_zero(memory, sides, side_index)
    if (leaves_zero or width_held(sides) == 0) and (memory.has_fractions or not is_counter):
        reach += memory.unit / 2  # a gauge that stays one higher has moved only once
    if memory.age < _SWING_SECONDS:
        reach += _unseen_swing(memory, sides, side_index, mean)
    return _first_value_ratio(far / reach, memory.points) if leaves_zero else float(far / reach)


@step
def _unseen_swing(memory: Record, sides: Records, side_index: int, mean: float) -> float:
    """How far the part of a daily wave that a young series has not shown yet may take its mean.

    Near its crest, a wave's swing grows with the square of the time.
    """
    side, sign = sides[side_index], 1 if side_index == UP else -1
    noise = 2 * np.sqrt(memory.mean_weight) * sides[UP].spike
    seen = _WIDTH_SHARE * max(width_held(sides) - noise, 0.0)
    seen += _LEAST_SWING * abs(memory.level + memory.expected)
    level = max(abs(sign * mean + memory.expected), abs(sign * side.edge + memory.expected))
    seconds = (side.points_outside + 1 / memory.mean_weight) * memory.interval
    return float(min(((_SWING_SECONDS / memory.age) ** 2 - 1) * seen, _WAVE_PACE * seconds * level))


@step
def missed_ratio(memory: Record, sides: Records) -> float:
    """How far a peak that was due fell short, over its ordinary shortfall."""
    due = memory.peak_due
    if memory.negative_blocks or not due > memory.peak_seen:
        return 0.0
    start, end = memory.expected - due, memory.expected - memory.peak_seen
    far = distance(memory, plain_int(-1), start, end, memory.unit + NEAR_ZERO * due)
    raise_peak(memory.shortfall_peaks, memory.blocks, far)
    return float(far / (memory.shortfall + _PEAK_SHARE * due + sides[UP].spike + memory.unit))


@step
def spike_reach(memory: Record, side: Record) -> float:
    """How far from its level a single point ordinarily goes."""
    caution = 1 + (_YOUNG_POINTS / memory.points) ** 2
    return float(caution * side.spike + memory.least_move + memory.unit)


@step
def least_step(memory: Record, sides: Records, is_counter: bool) -> float:
    """The least step that means anything: one event, for a count."""
    if memory.last_value == 0 and memory.level > 0 and sides[UP].spike + sides[DOWN].spike == 0:
        return 0.0  # a flag that goes down has not just lost one
    if not memory.has_fractions:
        return float(1 / memory.interval) if is_counter else 1.0
    return LEAST_FIRST_VALUE if _rests_at_zero(memory, sides) else 0.0


@step
def _leaves_zero(memory: Record, sides: Records, side_index: int) -> bool:
    return _rests_at_zero(memory, sides) and (side_index == UP or memory.negative_blocks > 0)


@step
def _first_value_ratio(ratio: float, zeros: int) -> float:
    """A move away from zero rests on no scale, so only the root of its ratio counts."""
    return float(min(ratio, np.sqrt(ratio), (zeros / _ZEROS_TO_TRUST) ** 2))


@step
def _rests_at_zero(memory: Record, sides: Records) -> bool:
    is_zero = memory.level == 0 or sides[UP].common == sides[DOWN].common == 0
    return bool(is_zero and memory.expected == 0)


@step
def width_held(sides: Records) -> float:
    """Of the range of the means held, less what is due to the rounding of peaks."""
    high, low = sides[UP].edge, -sides[DOWN].edge
    return float(max(high - low - PRECISION * (abs(high) + abs(low)), 0.0))
