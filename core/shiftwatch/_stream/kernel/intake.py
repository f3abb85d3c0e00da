"""Take a point into the history: missing values, the clock, counters, patterns, excursions."""

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers, Record
from shiftwatch._stream.kernel.calendar import calendar_at
from shiftwatch._stream.kernel.clock_shifts import bins_in_an_hour
from shiftwatch._stream.kernel.compiler import inlined_step, rare_step, step
from shiftwatch._stream.kernel.excursions import Point, follow_excursions
from shiftwatch._stream.kernel.patterns import add_to_bin, expectation, locate_in_cycle
from shiftwatch._stream.kernel.special_days import follow_day, follow_rise, special_expectation
from shiftwatch._stream.kernel.stamps import index_at, set_stamp, time_at
from shiftwatch._stream.kernel.state import EXPECTATIONS_KEPT, NO_TIME, WARM_UP, State

# A point that repeats the last timestamp adds 3 to `repeats`, and any other takes 1 away. The
# stream has no clock from when that reaches the first of these, until it is back at 0.
CLOCKLESS_REPEATS = 10
_MOST_REPEATS = 1_000


@inlined_step
def admit(state: State, points: Floats, times: Integers, row: int) -> bool:
    """Count a point and store it. Returns False if it has no value to watch."""
    config, stream = state.config[0], state.stream[0]
    time = times[row] if len(times) else NO_TIME
    if time != NO_TIME:
        _follow_daylight_saving(state, time)
        _follow_clock(stream, time, config.counter)
    clock = NO_TIME if stream.clockless else time
    place, is_learnt = locate_in_cycle(state, clock)
    if is_learnt and config.by_clock:
        follow_day(state, clock)
    # One slot of the history is always spare, so an empty point overwrites nothing in use.
    slot = stream.newest + 1 if stream.newest + 1 < state.values.shape[1] else 0
    usable, stream.excursion_due = False, -1
    for channel_index in range(len(state.channels)):
        channel, value = state.channels[channel_index], points[row, channel_index]
        if config.counter:
            state.readings[stream.count % WARM_UP, channel_index] = value
            state.reading_times[stream.count % WARM_UP] = time
        if np.isfinite(value):
            value = min(max(value, -config.largest_value), config.largest_value)
            state.extremes[channel_index].has_fractions |= value != np.floor(value)
            if config.counter:
                value = _rate(channel, value, stream.count, clock)
        else:
            value = np.nan
            stream.missing += 1
        expected = _expect_and_learn(state, channel_index, place, value, is_learnt)
        state.values[channel_index, slot] = value - expected
        state.expected[channel_index, stream.stored % EXPECTATIONS_KEPT] = expected
        if not np.isnan(value - expected):
            usable = True
            _look_for_excursion(state, channel_index, (stream.count, time, clock, value, expected))
    if usable:
        set_stamp(state, slot, stream.count, time)
        stream.newest = slot
        stream.stored += 1
    stream.count += 1
    return usable


@step
def _expect_and_learn(
    state: State, channel_index: int, place: float, value: float, is_learnt: bool
) -> float:
    """What to take off a value. On a special day, the pattern learns an ordinary one instead."""
    channel = state.channels[channel_index]
    expected, ordinary = expectation(state, channel_index, place, value), value
    if channel.is_special and channel.ranked and not np.isnan(value):
        taken_off = special_expectation(state, channel_index, value)
        expected, ordinary = taken_off, value - taken_off + expected
    if is_learnt:
        add_to_bin(channel, ordinary)
        follow_rise(channel, value)
    return expected


@step
def _look_for_excursion(state: State, channel_index: int, point: Point) -> None:
    """Make a channel's excursion the one that is due, unless another channel's is further out."""
    stream, memory, sides = (
        state.stream[0],
        state.extremes[channel_index],
        state.sides[channel_index],
    )
    if memory.points == 0 and stream.stored > 0:
        _learn_extremes_of_history(state, channel_index, point[-1])
    side = follow_excursions(state.config[0], state.channels[channel_index], memory, sides, point)
    due = stream.excursion_due
    if side >= 0 and (due < 0 or sides[side].ratio > state.sides[due // 2, due % 2].ratio):
        stream.excursion_due = 2 * channel_index + side


@rare_step
def _learn_extremes_of_history(state: State, channel_index: int, expected: float) -> None:
    """A detector that an earlier release saved has a history, and knows no extremes."""
    config, stream, history = state.config[0], state.stream[0], state.values.shape[1]
    memory, sides = state.extremes[channel_index], state.sides[channel_index]
    for position in range(max(stream.stored - history + 1, 0), stream.stored):
        slot = position % history
        time, value = time_at(state, slot), state.values[channel_index, slot] + expected
        clock = NO_TIME if stream.clockless else time
        if not np.isnan(value):
            point = index_at(state, slot), time, clock, value, expected
            follow_excursions(config, state.channels[channel_index], memory, sides, point)
    if expected:  # those values were only near the real ones, and may have been below zero
        memory.negative_blocks = 0


@step
def _follow_daylight_saving(state: State, time: int) -> None:
    """Where the zone's clocks have changed since the last point, so does the cycle's."""
    config, stream = state.config[0], state.stream[0]
    if config.calendar_rows and stream.origin != NO_TIME and bins_in_an_hour(state):
        stream.origin -= calendar_at(config, time)[0] - calendar_at(config, stream.last_time)[0]


@step
def _follow_clock(stream: Record, time: int, is_counter: bool) -> None:
    """Points that keep sharing timestamps were stamped by the batch, and so have no clock."""
    change = 3 if time == stream.last_time else -1
    stream.repeats = min(max(stream.repeats + change, 0), _MOST_REPEATS)
    stream.last_time = time
    if stream.repeats == 0 if stream.clockless else stream.repeats >= CLOCKLESS_REPEATS:
        stream.clockless = not stream.clockless
        stream.unit_changed = is_counter


@step
def _rate(channel: Record, reading: float, index: int, time: int) -> float:
    """A counter's growth per second, or per point if there is no clock. NaN at a reset."""
    if time == NO_TIME or channel.reading_time == NO_TIME:
        elapsed = float(index - channel.reading_index)
    else:
        elapsed = (time // 1000 - channel.reading_time // 1000) / 1e6
    growth: float = reading - channel.reading
    if elapsed == 0 and growth >= 0:
        return np.nan  # the growth counts towards the next rate
    channel.reading, channel.reading_index, channel.reading_time = reading, index, time
    return growth / elapsed if growth >= 0 and elapsed > 0 else np.nan
