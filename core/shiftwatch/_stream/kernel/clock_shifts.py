"""Allow for a daily pattern that comes an hour early or late, as it does when clocks change.

On the first such day, a gradual move that the shift would explain is not reported. At its end the
stream's own clock moves by the hour, so the pattern fits again and is not blurred.
"""

import numpy as np

from shiftwatch._stream.kernel.bins import bin_mean
from shiftwatch._stream.kernel.compiler import rare_step, step
from shiftwatch._stream.kernel.profiles import NO_PATTERN, has_edge, interpolate
from shiftwatch._stream.kernel.state import HOUR, PROFILE_MARGIN, State

# The clock moves if that leaves at most this share of a day's error. A job that starts at another
# time each day also fits better when shifted, but not as much.
_ERROR_SHARE = 0.3
_SAMPLES = 8  # of the pattern, which stand for a stretch


@step
def bins_in_an_hour(state: State) -> int:
    """It is 0 for a cycle that has no time of day."""
    config = state.config[0]
    has_days = config.by_clock and config.period >= 24 * HOUR
    return int(HOUR * config.bins // config.period) if has_days else 0


@rare_step
def shift_of_last_cycle(state: State) -> int:
    """The hours by which the cycle that has just ended came after its pattern: −1, 0 or 1."""
    early = same = late = 0.0
    hour = bins_in_an_hour(state)
    for index in range(len(state.channels) if hour else 0):
        if state.channels[index].pattern != NO_PATTERN:
            errors = (
                _error(state, index, hour),
                _error(state, index, 0),
                _error(state, index, -hour),
            )
            unit = 1 / (errors[0] + errors[1] + errors[2] + 1e-300)  # each channel counts for one
            early, same, late = (
                early + unit * errors[0],
                same + unit * errors[1],
                late + unit * errors[2],
            )
    return 0 if not min(early, late) < _ERROR_SHARE * same else 1 if late < early else -1


@rare_step
def explained_by_clock_shift(
    state: State, channel_index: int, positions: tuple[int, int, int], size: float
) -> bool:
    """Whether a shift either way would make half of a move.

    The old level was measured between the first two `positions`, and the new one from the third.
    """
    first, start, recent = positions
    hour = bins_in_an_hour(state)
    for shift in (-hour, hour):
        if shift:
            move = _mean_move(state, channel_index, recent, state.stream[0].stored, shift)
            if (move - _mean_move(state, channel_index, first, start, shift)) / size > 0.5:
                return True
    return False


@rare_step
def _error(state: State, channel_index: int, shift: int) -> float:
    """The last cycle's absolute error about its own level, under the pattern of later bins."""
    profile = state.profiles[channel_index, state.channels[channel_index].pattern - 1]
    last = state.stream[0].bin
    first, level, total = last - last % state.config[0].bins, 0.0, 0.0
    for is_centred in (False, True):
        count, level, total = 0, total, 0.0
        for number in range(first, last + 1):
            expected = profile[number - first + PROFILE_MARGIN + shift]
            error = bin_mean(state, channel_index, number) - expected - level
            if not np.isnan(error):
                count, total = count + 1, total + (abs(error) if is_centred else error)
        total /= max(count, 1)
    return total


@rare_step
def _mean_move(state: State, channel_index: int, first: int, end: int, shift: int) -> float:
    """By how much a shift would have moved the pattern, between two positions."""
    config, stream = state.config[0], state.stream[0]
    profile = state.profiles[channel_index, state.channels[channel_index].pattern - 1]
    bins_a_point = state.extremes[channel_index].interval * 1e9 * config.bins / config.period
    now = (float(stream.last_time) - float(stream.origin)) * config.bins / config.period
    total = 0.0
    for sample in range(_SAMPLES):
        ago = stream.stored - 0.5 - first - (end - first) * (sample + 0.5) / _SAMPLES
        place = (now - stream.bin_centre - ago * bins_a_point) % config.bins + PROFILE_MARGIN
        # Near an edge each value has chosen its side already.
        if not has_edge(state.channels[channel_index], profile, int(place), abs(shift) + 1):
            total += interpolate(profile, place + shift) - interpolate(profile, place)
    return total / _SAMPLES
