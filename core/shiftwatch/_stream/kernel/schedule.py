"""What keeps to a schedule: excursions that come on time, and daily jobs that fail to."""

import numpy as np

from shiftwatch._stream.arrays import Record
from shiftwatch._stream.kernel.bins import bin_mean, bin_span
from shiftwatch._stream.kernel.compiler import plain_int, rare_step, step
from shiftwatch._stream.kernel.peaks import raise_peak, unpacked
from shiftwatch._stream.kernel.state import NO_TIME, PROFILE_MARGIN, State

_DAY, _WEEK = 86_400, 7  # seconds, and days
_SLACK = 5_400  # seconds by which a job may be early or late: a change of clocks, and a slow start
_RECENT_DAYS = 3
_LIKE_SIZE = 0.5


@rare_step
def is_scheduled(side: Record, size: float) -> bool:
    """Whether the like of a side's excursion came at this time on two of the last three days.

    So does one that came a week or two ago to the hour.
    """
    days, is_weekly = 0, False  # a bit for each day
    for slot in range(len(side.past_minutes) if side.start_time != NO_TIME else 0):
        elapsed = side.start_time // 10**9 - 60 * np.int64(side.past_minutes[slot])
        ago = (elapsed + _DAY // 2) // _DAY
        is_like = unpacked(side.past_sizes[slot]) >= _LIKE_SIZE * size
        if is_like and abs(elapsed - ago * _DAY) <= _SLACK:
            days |= 1 << ago if 1 <= ago <= _RECENT_DAYS else 0
            is_weekly |= ago in (_WEEK, 2 * _WEEK)
    return is_weekly or days & (days - 1) != 0


@step
def remember(side: Record, size: float) -> None:
    """Keep the time and the greatest size of a side's excursion, in place of the oldest."""
    minute, slot = side.start_time // (60 * 10**9), side.last_past
    if side.past_minutes[slot] != minute:
        side.last_past = slot = (slot + 1) % len(side.past_minutes)
        side.past_minutes[slot], side.past_sizes[slot] = minute, 0
    raise_peak(side.past_sizes, slot, size)


@rare_step
def compare_with_past_cycles(state: State, channel: int, next_bin: int) -> None:
    """Note the peak that was due `PROFILE_MARGIN` bins ago, and the highest that came around then.

    A peak is due if it stood out at that time in two of the last three cycles, and a week ago.
    Before a week has been seen, it takes all three.
    """
    memory, bins, kept = state.extremes[channel], state.config[0].bins, state.config[0].cycles_kept
    centre = next_bin - 1 - PROFILE_MARGIN
    if centre < _RECENT_DAYS * bins + PROFILE_MARGIN or kept <= _RECENT_DAYS + 1:
        return
    low, highest = _span(state, channel, centre, plain_int(PROFILE_MARGIN))
    has_week = centre >= _WEEK * bins + PROFILE_MARGIN and kept > _WEEK + 1
    most = _height(state, channel, centre - _WEEK * bins) if has_week else np.inf
    # Without points at that very time, the peak may have come unseen.
    if low + most <= highest or np.isnan(bin_mean(state, channel, centre)):
        return
    lowest = second = np.inf
    for cycles in range(1, _RECENT_DAYS + 1):
        height = _height(state, channel, centre - cycles * bins)
        lowest, second = min(lowest, height), min(second, max(lowest, height))
    memory.peak_due, memory.peak_seen = low + (min(second, most) if has_week else lowest), highest


@rare_step
def _height(state: State, channel: int, centre: int) -> float:
    """How far a bin or its neighbours stood above the lowest around it; 0 if they are empty."""
    peak = _span(state, channel, centre, plain_int(1))[1]
    return max(peak - _span(state, channel, centre, plain_int(PROFILE_MARGIN))[0], 0.0)


@step
def _span(state: State, channel: int, centre: int, reach: int) -> tuple[float, float]:
    """The lowest and the highest of the bins around one."""
    return bin_span(state, channel, centre - reach, centre + reach + 1)
