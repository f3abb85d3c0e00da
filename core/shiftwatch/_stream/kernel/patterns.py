"""Place each point in its cycle, and say what that place usually brings."""

import numpy as np

from shiftwatch._stream.arrays import Floats, Record
from shiftwatch._stream.kernel.bins import set_bin_mean
from shiftwatch._stream.kernel.clock_shifts import bins_in_an_hour, shift_of_last_cycle
from shiftwatch._stream.kernel.compiler import inlined_step, rare_step, step
from shiftwatch._stream.kernel.forecast import median_forecast
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN, median_of_three
from shiftwatch._stream.kernel.profiles import NO_PATTERN, begin_cycle, has_edge, interpolate
from shiftwatch._stream.kernel.ranks import interdecile_range
from shiftwatch._stream.kernel.schedule import compare_with_past_cycles
from shiftwatch._stream.kernel.state import HOUR, NO_TIME, PROFILE_MARGIN, State

# An edge must be this many inter-decile ranges high, or else noise would choose the side.
_EDGE_RANGES = 2
# An expectation within this share of the height from a side is on that side already.
_SAME_SIDE = 0.03


@inlined_step
def locate_in_cycle(state: State, clock: int) -> tuple[float, bool]:
    """The next point's place in the cycle, in bins, and whether it belongs in the current bin."""
    config, stream = state.config[0], state.stream[0]
    moment = clock if config.by_clock else stream.count
    if config.bins == 0 or moment == NO_TIME:
        return float(stream.bin % max(config.bins, 1)), False
    if stream.origin == NO_TIME:
        stream.origin = moment
    place = _bins_since_origin(state, moment)
    bin_number = int(place + 1e-9) if place >= 0 else -1
    # A wrong date must not wipe the memory, so a leap is believed only when more points agree.
    is_stray = (
        bin_number < stream.bin - config.bins or bin_number > stream.bin + config.bins or place < 0
    )
    stream.strays = stream.strays + 1 if is_stray else 0
    if stream.strays == SHORTEST_RUN and bin_number < stream.bin:
        cycles = int(np.ceil((stream.bin - place) / config.bins))
        stream.origin -= cycles * config.period
        place += cycles * config.bins
        bin_number = int(place + 1e-9)
    if bin_number > stream.bin and stream.strays % SHORTEST_RUN == 0:
        _advance_to(state, bin_number)
    is_learnt = bin_number == stream.bin
    if is_learnt:
        # Sparse points may all fall at one end of their bins. This is where, on average.
        weight = max(1 - config.forgetting, 1 / (stream.count + 1))
        stream.bin_centre += weight * (place - bin_number - stream.bin_centre)
    cycle_start = np.floor((place + 1e-9) / config.bins) * config.bins  # far quicker than `%`
    return place - cycle_start - stream.bin_centre, is_learnt


@step
def add_to_bin(channel: Record, value: float) -> None:
    """Fold a value into the current bin: the mean of its medians of three, which ignores spikes."""
    if np.isnan(value):
        return
    older, old = channel.last_values
    channel.last_values[0], channel.last_values[1] = old, value
    channel.bin_points += 1
    count = channel.bin_points
    if count >= 3:
        value, count = median_of_three(older, old, value), count - 2
    channel.bin_mean = channel.bin_mean + (value - channel.bin_mean) / count if count > 1 else value


@step
def expectation(state: State, channel_index: int, place: float, value: float) -> float:
    """How far from its level a channel is expected at a place in the cycle.

    A jump in the pattern may come early or late. Near one, the value chooses its side.
    """
    config, channel = state.config[0], state.channels[channel_index]
    if channel.pattern == NO_PATTERN:
        # A period in points is taken on trust, so its first cycle is only learnt from.
        is_first_cycle = not config.by_clock and state.stream[0].bin < config.bins
        return np.nan if is_first_cycle else 0.0
    profile, height = state.profiles[channel_index, channel.pattern - 1], channel.edge_height
    expected = interpolate(profile, place + PROFILE_MARGIN)
    if height > 0 and channel.ranked and height > _EDGE_RANGES * _noise(state, channel_index):
        shape = value - median_forecast(state, channel_index)
        is_low = shape - channel.near_low < channel.near_high - shape
        side = channel.near_low if is_low else channel.near_high
        if abs(expected - side) > _SAME_SIDE * height:
            expected = side if abs(shape - side) < abs(shape - expected) else expected
    return float(expected)


@step
def _noise(state: State, channel_index: int) -> float:
    """At most what it was at midnight: a regime that began in a jump takes that for noise."""
    at_midnight = state.channels[channel_index].day_noise
    return float(min(interdecile_range(state, channel_index), at_midnight or np.inf))


@rare_step
def _note_near_range(channel: Record, profile: Floats, now: int, reach: int, hour: int) -> None:
    """The pattern's range within `reach` bins if it jumps there, and else within an hour."""
    is_edge = has_edge(channel, profile, now, reach)
    reach = reach if is_edge else hour
    low = high = profile[now]
    for value in profile[now - reach : now + reach + 1]:
        low, high = min(low, value), max(high, value)
    channel.near_low, channel.near_high, channel.edge_height = low, high, (high - low) * is_edge


@step
def _bins_since_origin(state: State, moment: int) -> float:
    config = state.config[0]
    # Halves cannot overflow, however far apart two dates are.
    elapsed = 2.0 * ((moment >> 1) - (state.stream[0].origin >> 1))
    elapsed += (moment & 1) - (state.stream[0].origin & 1)
    return float(elapsed * config.bins / config.period)


@rare_step
def _advance_to(state: State, bin_number: int) -> None:
    """Close the current bin, leave those up to `bin_number` empty, and begin any new cycle."""
    stream, bins, kept = state.stream[0], state.config[0].bins, state.cycles.shape[1]
    reach = min(int(np.ceil(state.config[0].slack / state.config[0].period * bins)), PROFILE_MARGIN)
    ends_cycle = bin_number // bins > stream.bin // bins
    for index in range(len(state.channels)):
        channel = state.channels[index]
        set_bin_mean(state, index, stream.bin, channel.bin_mean if channel.bin_points else np.nan)
        channel.bin_mean, channel.bin_points = 0.0, 0
    hour = bins_in_an_hour(state)
    hours_late = shift_of_last_cycle(state) if ends_cycle else 0
    for index in range(len(state.channels)):
        channel = state.channels[index]
        for skipped in range(max(stream.bin + 1, bin_number - kept - bins), bin_number):
            set_bin_mean(state, index, skipped, np.nan)
        if state.config[0].by_clock:
            compare_with_past_cycles(state, index, bin_number)
        if ends_cycle:
            begin_cycle(state, index, bin_number - bin_number % bins, bin_number)
        if channel.pattern != NO_PATTERN:
            profile = state.profiles[index, channel.pattern - 1]
            _note_near_range(channel, profile, bin_number % bins + PROFILE_MARGIN, reach, hour)
    stream.bin, stream.origin = bin_number, stream.origin + hours_late * HOUR
