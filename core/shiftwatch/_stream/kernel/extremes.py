"""Learn how far a channel ordinarily goes, up and down. Excursions are measured against that.

Its past is up to 16 blocks, which double in length until they are about a day. Each block keeps its
peaks, and what is ordinary is what several blocks have reached. Outages are left out of that, until
most blocks have had one.

All values are less what the pattern expects. A side holds them times its sign, so that on both
sides further out is higher.
"""

import numpy as np

from shiftwatch._stream.arrays import Record, Records
from shiftwatch._stream.kernel.compiler import plain_int, rare_step, step
from shiftwatch._stream.kernel.jumps import median_of_three
from shiftwatch._stream.kernel.peaks import make_room, make_room_in_bits, nth_highest, packed
from shiftwatch._stream.kernel.profiles import NO_PATTERN
from shiftwatch._stream.kernel.state import NO_TIME, PEAK_BLOCKS, UP

DAY = 86_400.0
# What this many blocks have reached is ordinary.
_ORDINARY_BLOCKS = 4
_SHORTEST_BLOCK = 4
# Blocks stop doubling at this many points, once they also last about a day: over 1/√2 of one.
_FULL_BLOCK_POINTS, _FULL_BLOCK_SECONDS = 64, 0.7 * DAY
# The level is the median of the means of five parts of this many points.
_PART_POINTS = 12
# The running mean spans 20 minutes, within these numbers of points.
_MEAN_SECONDS, _FEWEST_MEAN_POINTS, _MOST_MEAN_POINTS = 1_200.0, 8.0, 256.0
_INTERVAL_POINTS = 8
# Moves within this share of the level do not matter. A short past proves little, so the share
# grows by `_YOUNG_POINTS` over the number of its points.
_LEAST_SHARE, _YOUNG_POINTS = 0.03, 5
# A pattern may be off by this share of its range and, near a jump, by that share of the jump.
PATTERN_SHARE, _JUMP_SHARE = 0.01, 0.1
# A fall's ratio is taken above this share of the level, which keeps a fall to zero finite.
NEAR_ZERO = 0.002
# A negative value shows that zero is no floor, until this many blocks have ended without another.
_NEGATIVE_BLOCKS = 2


@step
def take_value(
    memory: Record, sides: Records, channel: Record, value: float, expected: float, has_days: bool
) -> None:
    """Note a value, and the scales by which it is judged."""
    if memory.points == 0:
        _begin(memory, sides, value - expected)
    elif channel.pattern != memory.pattern:
        _shift(memory, memory.expected - expected)
    has_pattern, jump = channel.pattern != NO_PATTERN, channel.edge_height
    if has_pattern and (jump > 0 or has_days) and not channel.is_special:
        # A pattern may come an hour early or late, and a jump in part, so all between is expected.
        low, high = min(channel.near_low, expected), max(channel.near_high, expected)
        expected = min(max(value - memory.level, low), high)
    memory.has_fallen |= memory.points > 0 and value < memory.last_value
    memory.negative_blocks = _NEGATIVE_BLOCKS if value < 0 else memory.negative_blocks
    memory.points, memory.last_value = memory.points + 1, value
    memory.pattern, memory.expected = channel.pattern, expected
    leeway = PATTERN_SHARE * channel.pattern_range + _JUMP_SHARE * jump
    memory.leeway = leeway if has_pattern else 0.0
    latest = memory.latest
    latest[2], latest[1], latest[0] = latest[1], latest[0], value - expected
    level = abs(memory.level + expected)
    memory.near_zero = NEAR_ZERO * level
    memory.least_move = (_LEAST_SHARE + _YOUNG_POINTS / memory.points) * level


@step
def follow_interval(memory: Record, clock: int) -> None:
    """Keep the usual seconds between points, and their sum. With no clock, a point is a second."""
    gap = (clock // 1000 - memory.last_time // 1000) / 1e6
    if clock == NO_TIME or memory.last_time == NO_TIME:
        memory.interval = 1.0
    elif gap > 0:
        is_known = memory.points >= _INTERVAL_POINTS
        gap = min(gap, 2 * memory.interval) if is_known else gap  # a pause is not an interval
        memory.interval += (gap - memory.interval) / min(memory.points, _INTERVAL_POINTS)
    memory.last_time, memory.age = clock, memory.age + memory.interval


@step
def follow_mean(memory: Record, lowest: float, highest: float) -> None:
    """Update the running mean, and one of values clipped to a range, which no spike can move."""
    span = min(max(_MEAN_SECONDS / memory.interval, _FEWEST_MEAN_POINTS), _MOST_MEAN_POINTS)
    memory.mean_weight = 1 / min(span, memory.points)
    value = memory.latest[0]
    memory.mean += memory.mean_weight * (value - memory.mean)
    clipped = min(max(value, lowest), highest)
    memory.clipped_mean += memory.mean_weight * (clipped - memory.clipped_mean)


@step
def distance(memory: Record, sign: int, start: float, end: float, offset: float) -> float:
    """How much further out `end` is than `start`. A positive series falls by its ratio.

    A fall from a to b counts as a·log(a/b), with `offset` added to both. That is about a − b for a
    small fall, and far more for a fall to zero.
    """
    top = memory.expected - start
    if sign > 0 or memory.negative_blocks or end <= start or top <= 0:
        return end - start
    fall = min(end - start, top)
    return float((top + offset) * np.log((top + offset) / (top - fall + offset)))


@step
def learn(memory: Record, sides: Records) -> None:
    """Add the latest value to the level, and end the block if it is full."""
    memory.part_sum += memory.latest[0]
    memory.part_points += 1
    if memory.part_points >= min(_PART_POINTS, memory.points // 8):
        _close_part(memory)
    memory.block_points += 1
    if memory.block_points >= memory.block_length:
        _close_block(memory, sides)


@rare_step
def _begin(memory: Record, sides: Records, value: float) -> None:
    memory.level = memory.mean = memory.clipped_mean = value
    for slot in range(len(memory.latest)):
        memory.latest[slot] = value
    memory.block_length = _SHORTEST_BLOCK
    for side_index in range(len(sides)):
        side = sides[side_index]
        side.edge = side.common = value if side_index == UP else -value
    _clear_block(memory, sides)


@rare_step
def _shift(memory: Record, amount: float) -> None:
    """Another pattern leaves other values over, which is no move of the series.

    The level and the means begin again from the last values, as they may lag behind a slope.
    """
    latest = memory.latest
    for slot in range(len(latest)):
        latest[slot] += amount
    level = median_of_three(latest[0], latest[1], latest[2])
    memory.level = memory.mean = memory.clipped_mean = level
    memory.part_count, memory.part_sum = 0, level * memory.part_points


@rare_step
def _close_part(memory: Record) -> None:
    parts, count = memory.parts, min(memory.part_count + 1, len(memory.parts))
    for slot in range(count - 1, 0, -1):
        parts[slot] = parts[slot - 1]
    parts[0] = memory.part_sum / memory.part_points
    memory.part_count, memory.part_sum, memory.part_points = count, 0.0, 0
    memory.level = -np.inf
    for candidate in parts[:count]:  # the median is the highest that most are as high as
        as_high = 0
        for part in parts[:count]:
            as_high += part >= candidate
        memory.level = max(memory.level, candidate) if 2 * as_high > count else memory.level


@rare_step
def _close_block(memory: Record, sides: Records) -> None:
    blocks, none = memory.blocks + 1, plain_int(0)
    several, most = min(_ORDINARY_BLOCKS, max(blocks // 2, 1)), blocks // 2 + 1
    is_young = memory.block_length < _FULL_BLOCK_POINTS
    memory.shortfall = nth_highest(memory.shortfall_peaks, blocks, several, none)
    for side in sides:
        side.spike = nth_highest(side.spike_peaks, blocks, several, none)
        if side.spike == 0 and is_young:  # rare events have not had the time to come several times
            side.spike = nth_highest(side.spike_peaks, blocks, plain_int(1), none)
        side.common = nth_highest(side.pair_peaks, blocks, most, none)
        side.edge = max(
            nth_highest(side.mean_peaks, blocks, several, plain_int(side.outage_blocks)),
            nth_highest(side.mean_peaks, blocks, most, none),
        )
    if blocks == PEAK_BLOCKS:
        merges = is_young or memory.block_length * memory.interval < _FULL_BLOCK_SECONDS
        make_room(memory.shortfall_peaks, merges)
        for side in sides:
            for peaks in (side.spike_peaks, side.mean_peaks, side.pair_peaks):
                make_room(peaks, merges)
            side.outage_blocks = make_room_in_bits(plain_int(side.outage_blocks), blocks, merges)
        blocks = blocks // 2 if merges else blocks - 1
        memory.block_length *= 2 if merges else 1
    memory.blocks, memory.block_points = blocks, 0
    memory.negative_blocks = max(memory.negative_blocks - 1, 0)
    _clear_block(memory, sides)


@step
def _clear_block(memory: Record, sides: Records) -> None:
    block = memory.blocks
    memory.shortfall_peaks[block] = 0
    for side in sides:
        side.spike_peaks[block] = 0
        side.mean_peaks[block] = side.pair_peaks[block] = packed(-np.inf)
