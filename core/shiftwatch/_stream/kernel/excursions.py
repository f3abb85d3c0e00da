"""Ask of each point whether its channel is now far from anything that it ordinarily does.

Each test gives a distance beyond the levels that the channel has held, over its own extremes. Above
1, that ratio is an excursion. Nothing that the detector makes of the same points can undo it.
"""

import numpy as np

from shiftwatch._stream.arrays import Record, Records
from shiftwatch._stream.kernel.compiler import plain_int, rare_step, step
from shiftwatch._stream.kernel.extremes import (
    DAY,
    NEAR_ZERO,
    distance,
    follow_interval,
    follow_mean,
    learn,
    take_value,
)
from shiftwatch._stream.kernel.peaks import PRECISION, raise_peak
from shiftwatch._stream.kernel.schedule import is_scheduled, remember
from shiftwatch._stream.kernel.state import (
    DOWN,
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
_LEAST_LONE_RATIO = 3.0
# An excursion of this ratio is an outage. No spike is learnt for so many points from such a run.
_OUTAGE_RATIO, _OUTAGE_MARGIN = 1.5, 4
# Few points show little of the tail: with this many, the spikes count double.
_YOUNG_POINTS = 50
# A series of zeros has no scale. Unless it is a count, this stands in for its range. Fewer zeros
# than that may be just a gap between rare events.
LEAST_FIRST_VALUE, _ZEROS_TO_TRUST = 0.02, 150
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


@rare_step
def follow_excursions(
    config: Record,
    channel: Record,
    memory: Record,
    sides: Records,
    point: Point,
) -> int:
    """Judge a point and learn from it. Returns the side that has an excursion to report, or −1."""
    index, time, clock, value, expected = point
    follow_interval(memory, clock)
    take_value(memory, sides, channel, value, expected)
    memory.unit = _unit(memory, sides, config.counter)
    highest = max(memory.level, sides[UP].edge) + _reach(memory, sides[UP])
    follow_mean(
        memory, -max(-memory.level, sides[DOWN].edge) - _reach(memory, sides[DOWN]), highest
    )
    due = -1
    for number in range(len(sides)):
        if _follow_side(config, memory, sides, number, index, time):
            due = number
    memory.peak_due, memory.previous_index, memory.previous_time = np.nan, index, time
    learn(memory, sides)
    return due


@step
def _follow_side(
    config: Record, memory: Record, sides: Records, number: int, index: int, time: int
) -> bool:
    side, sign = sides[number], 1 if number == UP else -1
    value, level = sign * memory.latest[0], memory.level + memory.expected
    pair = min(value, sign * memory.latest[1])
    is_outside = sign * memory.mean > side.edge + memory.near_zero
    side.points_outside = side.points_outside + 1 if is_outside else 0
    if side.points_outside == 1:
        side.left_index, side.left_time = index, time
    run = _point_ratio(memory, sides, number, pair)
    mean = _mean_ratio(memory, sides, number, config.counter)
    missed = _missed_ratio(memory, sides) if number == DOWN else 0.0
    _learn_peaks(memory, sides, number, run, mean)
    only_climbs = number == UP and not memory.has_fallen and _width(sides) > 0
    if memory.points <= WARM_UP or only_climbs:  # as a clock or a running total does
        return False

    was_in_run, side.in_run = side.in_run, run > 1
    if run > 1:
        if not was_in_run:
            _begin(side, RUN, memory.previous_index, memory.previous_time, level)
        return _is_news(config, side, sign, sign * pair + memory.expected, run)
    if missed > 1:
        ago = (PROFILE_MARGIN + 1) * (config.period // config.bins)
        first = max(index - int(ago / 1e9 / memory.interval), 0)
        _begin(side, MISSED_PEAK, first, time - ago, memory.peak_due)
        return _is_news(config, side, sign, memory.peak_seen, missed)
    if mean > 1 and value >= sign * memory.mean:  # a mean that is on its way back is no news
        if side.kind != STRAYED_MEAN or side.start_index != side.left_index:
            middle = sides[UP].edge / 2 - sides[DOWN].edge / 2
            _begin(side, STRAYED_MEAN, side.left_index, side.left_time, middle + memory.expected)
        return _is_news(config, side, sign, memory.clipped_mean + memory.expected, mean)
    lone = _point_ratio(memory, sides, number, value)
    if lone < _LEAST_LONE_RATIO:
        return False
    _begin(side, LONE_POINT, index, time, level)
    return _is_news(config, side, sign, memory.last_value, lone)


@step
def _point_ratio(memory: Record, sides: Records, number: int, value: float) -> float:
    """A value's distance beyond the levels held, over the channel's ordinary spikes."""
    side, sign = sides[number], 1 if number == UP else -1
    start = max(sign * memory.level, sign * memory.clipped_mean, side.edge)
    if value <= max(start, side.common):
        return 0.0
    offset = memory.unit + memory.near_zero
    far = distance(memory, sign, start, value, offset)
    common = distance(memory, sign, start, side.common, offset)
    reach = _reach(memory, side)
    if number == DOWN and not memory.has_negative and 0 < -memory.expected < memory.level:
        # In a pattern's trough, counts scatter less: by the root of their level.
        reach *= max(np.sqrt(1 + memory.expected / memory.level), _LEAST_TROUGH_SHARE)
    reach = max(reach, common + memory.least_move + memory.unit) + memory.leeway
    if (
        memory.age < _SWING_SECONDS
    ):  # the mean lags behind a daily wave, whose pace is not known yet
        lag = memory.interval / memory.mean_weight
        reach += _WAVE_PACE * lag * abs(memory.level + memory.expected)
    if _leaves_zero(memory, sides, number):
        return _first_value_ratio(far / reach, memory.points)
    return float(far / reach)


@step
def _mean_ratio(memory: Record, sides: Records, number: int, is_counter: bool) -> float:
    """The running mean's distance beyond the means held, over the width of their range.

    This adds up what no single point shows: rare events, a silence among small counts, a slow leak.
    """
    side, sign = sides[number], 1 if number == UP else -1
    mean, weight = min(sign * memory.mean, sign * memory.clipped_mean), memory.mean_weight
    if mean <= side.edge or side.points_outside == 0:
        return 0.0
    level, misfit = abs(memory.level + memory.expected), _MEAN_LEEWAYS * memory.leeway
    far = distance(memory, sign, side.edge, mean, weight * memory.unit + misfit + memory.near_zero)
    spike = _reach(memory, side)
    spike = min(spike, level) if number == DOWN and not memory.has_negative else spike
    reach = _WIDTH_SHARE * _width(sides) + memory.least_move + misfit + weight * spike
    reach += np.sqrt(weight * memory.unit * abs(sign * side.edge + memory.expected))  # Poisson's
    leaves_zero = _leaves_zero(memory, sides, number)
    if (leaves_zero or _width(sides) == 0) and (memory.has_fractions or not is_counter):
        reach += memory.unit / 2  # a gauge that stays one higher has moved only once
    if memory.age < _SWING_SECONDS:
        reach += _unseen_swing(memory, sides, number, mean)
    return _first_value_ratio(far / reach, memory.points) if leaves_zero else float(far / reach)


@step
def _unseen_swing(memory: Record, sides: Records, number: int, mean: float) -> float:
    """How far the part of a daily wave that a young series has not shown yet may take its mean.

    Near its crest, a wave's swing grows with the square of the time.
    """
    side, sign = sides[number], 1 if number == UP else -1
    noise = 2 * np.sqrt(memory.mean_weight) * sides[UP].spike
    seen = _WIDTH_SHARE * max(_width(sides) - noise, 0.0)
    seen += _LEAST_SWING * abs(memory.level + memory.expected)
    level = max(abs(sign * mean + memory.expected), abs(sign * side.edge + memory.expected))
    seconds = (side.points_outside + 1 / memory.mean_weight) * memory.interval
    return float(min(((_SWING_SECONDS / memory.age) ** 2 - 1) * seen, _WAVE_PACE * seconds * level))


@step
def _missed_ratio(memory: Record, sides: Records) -> float:
    """How far a peak that was due fell short, over its ordinary shortfall."""
    due = memory.peak_due
    if memory.has_negative or not due > memory.peak_seen:
        return 0.0
    start, end = memory.expected - due, memory.expected - memory.peak_seen
    far = distance(memory, plain_int(-1), start, end, memory.unit + NEAR_ZERO * due)
    raise_peak(memory.shortfall_peaks, memory.blocks, far)
    return float(far / (memory.shortfall + _PEAK_SHARE * due + sides[UP].spike + memory.unit))


@step
def _learn_peaks(memory: Record, sides: Records, number: int, run: float, mean: float) -> None:
    """Raise the block's peaks, and keep an outage from widening what judges the next."""
    side, sign, block = sides[number], 1 if number == UP else -1, memory.blocks
    is_watching = memory.points > WARM_UP
    side.outage_margin = max(side.outage_margin - 1, 0)
    if is_watching and run > _OUTAGE_RATIO:
        side.outage_margin = _OUTAGE_MARGIN
    if side.outage_margin == 0:
        # A spike is learnt two points late, once it has proved not to be the start of an outage.
        # Nor is the return from one on the other side a spike.
        start = max(sign * memory.level, -sides[1 - number].edge)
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
def _begin(side: Record, kind: int, index: int, time: int, before: float) -> None:
    side.kind, side.start_index, side.start_time = kind, index, time
    side.before, side.ratio = before, 1.0


@rare_step
def _is_news(config: Record, side: Record, sign: int, after: float, ratio: float) -> bool:
    """Whether an excursion has gone further than was reported, and is not on a schedule."""
    is_minor = sign * (after - side.before) <= config.min_change * abs(side.before)
    if is_minor or ratio <= _GROWTH * side.ratio:
        return False
    side.after, side.ratio = after, ratio
    if side.kind != LONE_POINT:
        remember(side)
    return not is_scheduled(side)


@step
def _reach(memory: Record, side: Record) -> float:
    """How far from its level a single point ordinarily goes."""
    caution = 1 + (_YOUNG_POINTS / memory.points) ** 2
    return float(caution * side.spike + memory.least_move + memory.unit)


@step
def _unit(memory: Record, sides: Records, is_counter: bool) -> float:
    """The least step that means anything: one event, for a count."""
    if memory.last_value == 0 and memory.level > 0 and sides[UP].spike + sides[DOWN].spike == 0:
        return 0.0  # a flag that goes down has not just lost one
    if not memory.has_fractions:
        return float(1 / memory.interval) if is_counter else 1.0
    return LEAST_FIRST_VALUE if _rests_at_zero(memory, sides) else 0.0


@step
def _leaves_zero(memory: Record, sides: Records, number: int) -> bool:
    return _rests_at_zero(memory, sides) and (number == UP or memory.has_negative)


def first_value_ratio(ratio: float, zeros: int) -> float:
    """What a ratio is worth if it is that of a move away from zero, and so rests on no scale."""
    return float(min(ratio, np.sqrt(ratio), (zeros / _ZEROS_TO_TRUST) ** 2))


_first_value_ratio = step(first_value_ratio)


@step
def _rests_at_zero(memory: Record, sides: Records) -> bool:
    is_zero = memory.level == 0 or sides[UP].common == sides[DOWN].common == 0
    return bool(is_zero and memory.expected == 0)


@step
def _width(sides: Records) -> float:
    """Of the range of the means held, less what is due to the rounding of peaks."""
    high, low = sides[UP].edge, -sides[DOWN].edge
    return float(max(high - low - PRECISION * (abs(high) + abs(low)), 0.0))
