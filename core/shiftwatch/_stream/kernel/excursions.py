"""Ask of each point whether its channel is now far from anything that it ordinarily does.

That is an excursion: a test of ratios.py gives more than 1. Nothing that the detector makes of the
same points can undo it.
"""

import numpy as np

from shiftwatch._stream.arrays import Record, Records
from shiftwatch._stream.kernel.compiler import rare_step, step
from shiftwatch._stream.kernel.extremes import (
    NEAR_ZERO,
    distance,
    follow_interval,
    follow_mean,
    learn,
    take_value,
)
from shiftwatch._stream.kernel.peaks import raise_peak
from shiftwatch._stream.kernel.ratios import (
    least_step,
    mean_ratio,
    missed_ratio,
    point_ratio,
    spike_reach,
    width_held,
)
from shiftwatch._stream.kernel.schedule import is_scheduled, remember
from shiftwatch._stream.kernel.state import (
    DOWN,
    HOUR,
    LONE_POINT,
    MISSED_PEAK,
    PROFILE_MARGIN,
    RUN,
    STRAYED_MEAN,
    UP,
    WARM_UP,
)

# An index, a time, that time again if it is a clock's, a value, and what was expected of it.
Point = tuple[int, int, int, float, float]

# An excursion is reported from this ratio, and again whenever that has grown by this factor.
_GROWTH = 1.1
# Ordinary noise gives a lone point above 1 every few days, which is not worth a report.
_LEAST_LONE_RATIO = 3.0
# An excursion of this ratio is an outage. No spike is learnt for so many points from such a run.
_OUTAGE_RATIO, _OUTAGE_MARGIN = 1.5, 4


@rare_step
def follow_excursions(
    config: Record, channel: Record, memory: Record, sides: Records, point: Point
) -> int:
    """Judge a point and learn from it. Returns the side that has an excursion to report, or −1."""
    index, time, clock, value, expected = point
    follow_interval(memory, clock)
    take_value(memory, sides, channel, value, expected, config.period >= 24 * HOUR)
    memory.unit = least_step(memory, sides, config.counter)
    highest = max(memory.level, sides[UP].edge) + spike_reach(memory, sides[UP])
    lowest = min(memory.level, -sides[DOWN].edge) - spike_reach(memory, sides[DOWN])
    follow_mean(memory, lowest, highest)
    due = -1
    for side_index in range(len(sides)):
        if _follow_side(config, memory, sides, side_index, index, time):
            due = side_index
    memory.peak_due, memory.previous_index, memory.previous_time = np.nan, index, time
    learn(memory, sides)
    return due


@step
def _follow_side(
    config: Record, memory: Record, sides: Records, side_index: int, index: int, time: int
) -> bool:
    side, sign = sides[side_index], 1 if side_index == UP else -1
    value, level = sign * memory.latest[0], memory.level + memory.expected
    pair = min(value, sign * memory.latest[1])
    is_outside = sign * memory.mean > side.edge + memory.near_zero
    side.points_outside = side.points_outside + 1 if is_outside else 0
    if side.points_outside == 1:
        side.left_index, side.left_time = index, time
    run = point_ratio(memory, sides, side_index, pair)
    mean = mean_ratio(memory, sides, side_index, config.counter)
    missed = missed_ratio(memory, sides) if side_index == DOWN else 0.0
    _learn_peaks(memory, sides, side_index, run, mean)
    if memory.points <= WARM_UP or (side_index == UP and _only_climbs(memory, sides)):
        return False

    was_in_run, side.in_run = side.in_run, run > 1
    if run > 1:
        if not was_in_run:
            _begin(side, RUN, memory.previous_index, memory.previous_time, level)
        return _is_news(config, memory, side, sign, sign * pair + memory.expected, run)
    if missed > 1:
        ago = (PROFILE_MARGIN + 1) * (config.period // config.bins)
        first = max(index - int(ago / 1e9 / memory.interval), 0)
        _begin(side, MISSED_PEAK, first, time - ago, memory.peak_due)
        return _is_news(config, memory, side, sign, memory.peak_seen, missed)
    if mean > 1 and value >= sign * memory.mean:  # a mean that is on its way back is no news
        if side.kind != STRAYED_MEAN or side.start_index != side.left_index:
            middle = sides[UP].edge / 2 - sides[DOWN].edge / 2
            _begin(side, STRAYED_MEAN, side.left_index, side.left_time, middle + memory.expected)
        return _is_news(config, memory, side, sign, memory.clipped_mean + memory.expected, mean)
    lone = point_ratio(memory, sides, side_index, value)
    if lone < _LEAST_LONE_RATIO:
        return False
    _begin(side, LONE_POINT, index, time, level)
    return _is_news(config, memory, side, sign, memory.last_value, lone)


@step
def _learn_peaks(memory: Record, sides: Records, side_index: int, run: float, mean: float) -> None:
    """Raise the block's peaks, and keep an outage from widening what judges the next."""
    side, sign, block = sides[side_index], 1 if side_index == UP else -1, memory.blocks
    is_watching = memory.points > WARM_UP
    side.outage_margin = max(side.outage_margin - 1, 0)
    if is_watching and run > _OUTAGE_RATIO:
        side.outage_margin = _OUTAGE_MARGIN
    if side.outage_margin == 0:
        # A spike is learnt two points late, once it has proved not to be the start of an outage.
        # Nor is the return from one on the other side a spike.
        start = max(sign * memory.level, -sides[1 - side_index].edge)
        offset = memory.unit + memory.near_zero
        spike = distance(memory, sign, start, sign * memory.latest[2], offset)
        raise_peak(side.spike_peaks, block, spike)
    # An outage lasts until the mean is back. After a block's length it is a new level instead.
    is_outage = side.is_outage or (is_watching and max(run, mean) > _OUTAGE_RATIO)
    side.is_outage = is_outage and 0 < side.points_outside <= memory.block_length
    side.outage_blocks |= side.is_outage << block
    raise_peak(side.mean_peaks, block, sign * memory.mean)
    raise_peak(side.pair_peaks, block, min(sign * memory.latest[0], sign * memory.latest[1]))


@step
def _only_climbs(memory: Record, sides: Records) -> bool:
    """Whether a channel keeps rising and has never fallen, like a clock or a running total."""
    return bool(not memory.has_fallen and sides[UP].spike > 0 and width_held(sides) > 0)


@step
def _begin(side: Record, kind: int, index: int, time: int, before: float) -> None:
    side.kind, side.start_index, side.start_time = kind, index, time
    side.before, side.ratio = before, 1.0


@rare_step
def _is_news(
    config: Record, memory: Record, side: Record, sign: int, after: float, ratio: float
) -> bool:
    """Whether an excursion has gone further than was reported, and is not on a schedule."""
    is_minor = sign * (after - side.before) <= config.min_change * abs(side.before)
    if is_minor or ratio <= _GROWTH * side.ratio:
        return False
    side.after, side.ratio = after, ratio
    start, end = sign * (side.before - memory.expected), sign * (after - memory.expected)
    size = distance(memory, sign, start, end, memory.unit + NEAR_ZERO * abs(side.before))
    if side.kind != LONE_POINT:
        remember(side, size)
    return not is_scheduled(side, size)
