"""Holidays, and days on which a series rises each month. On those, a range of values is expected.

Within that range a value counts as ordinary noise: for changes, for excursions, and for the pattern
that is learnt. Outside it, a value counts by how far outside it is.
"""

import numpy as np

from shiftwatch._stream.arrays import Record
from shiftwatch._stream.kernel.bins import bin_span
from shiftwatch._stream.kernel.calendar import MONTH_KEYS, calendar_at
from shiftwatch._stream.kernel.compiler import rare_step, step
from shiftwatch._stream.kernel.forecast import median_forecast
from shiftwatch._stream.kernel.peaks import packed, unpacked
from shiftwatch._stream.kernel.profiles import NO_PATTERN, WEEK
from shiftwatch._stream.kernel.ranks import interdecile_range, jitter
from shiftwatch._stream.kernel.state import DAYS_KEPT, HOUR, State

# A monthly rise may be higher than the earlier ones by this factor.
_LEEWAY = 1.25
# It must stand out: at most this share of all days may have risen half as far. Else two faults
# would often share a day of the month by chance, and hide a third.
_RARE_SHARE = 0.125


@step
def follow_day(state: State, time: int) -> None:
    """Begin a new day at midnight in the stream's time zone."""
    offset, is_holiday = calendar_at(state.config[0], time)
    day = (time // 2 + offset // 2) // (12 * HOUR)  # halves cannot overflow
    if day != state.stream[0].day or is_holiday != state.stream[0].is_holiday:
        _begin_day(state, day, is_holiday)


@rare_step
def _begin_day(state: State, day: int, is_holiday: bool) -> None:
    """Keep the rise of the day that ended, and decide whether the new one is special."""
    stream = state.stream[0]
    for index in range(len(state.channels)):
        channel, rises = state.channels[index], state.daily_rises[index]
        if channel.monthly_rise:  # one odd month only nudges what is known
            least, most = channel.monthly_rise / _LEEWAY, channel.monthly_rise * _LEEWAY
            channel.day_rise = min(max(channel.day_rise, least), most)
        for past in range(max(stream.day, day - len(rises)), day):
            rises[past % DAYS_KEPT] = packed(channel.day_rise) * (past == stream.day)
        channel.day_level, channel.day_rise = median_forecast(state, index), 0.0
        channel.day_noise = interdecile_range(state, index)
        channel.monthly_rise = _monthly_rise(state, index, day) if len(rises) else 0.0
        low, high = _range_of_a_week(state, index) if is_holiday else (np.inf, -np.inf)
        channel.holiday_low, channel.holiday_high = low, high
        channel.is_special = len(state.tracks) > 0 and (low <= high or channel.monthly_rise > 0)
    stream.day, stream.is_holiday = day, is_holiday


@step
def follow_rise(channel: Record, value: float) -> None:
    """Keep the day's highest ratio of a value to the most that is usual at its time."""
    if value > channel.day_rise * _usual_high(channel):
        channel.day_rise = value / _usual_high(channel)


@rare_step
def special_expectation(state: State, channel_index: int, value: float) -> float:
    """What to take off a value on a special day, so that ordinary noise is left."""
    channel, baseline = state.channels[channel_index], state.baseline[channel_index]
    reach, count = channel.day_noise, state.stream[0].count
    low = channel.day_level + (channel.near_low if channel.pattern != NO_PATTERN else 0.0)
    low = min(low, channel.holiday_low)
    # For a series that is never negative, zero is not within the noise of a quiet day.
    low -= reach if state.extremes[channel_index].negative_blocks else min(reach, low / 2)
    high = max(_usual_high(channel) * max(_LEEWAY * channel.monthly_rise, 1), channel.holiday_high)
    if not low <= value <= high + reach:
        return float(min(max(value, low), high + reach) - channel.day_level)
    # A residual drawn from the baseline, around the forecast, unless a fault today has moved them.
    noise = baseline[int(jitter(count, channel_index) * channel.ranked)]
    noise -= baseline[channel.ranked // 2]
    wander = median_forecast(state, channel_index) - channel.day_level
    ordinary = wander * (abs(wander) < reach) + noise * (abs(noise) < 2 * reach)
    return float(value - channel.day_level - ordinary)


@step
def _usual_high(channel: Record) -> float:
    """For a series that is usually 0, a rise is measured in its own units."""
    high = channel.day_level + channel.day_noise
    high += channel.near_high if channel.pattern != NO_PATTERN else 0.0
    return float(high) if high > 0 else 1.0


@rare_step
def _range_of_a_week(state: State, channel_index: int) -> tuple[float, float]:
    """The lowest and the highest that every remembered week has had, so no outage sets them."""
    config, end, kept = state.config[0], state.stream[0].bin, state.cycles.shape[1]
    week = max(min(int(WEEK * 24 * HOUR / config.period * config.bins), end, kept), 1)
    lowest, highest = -np.inf, np.inf
    for first in range(end - week, max(end - kept, 0) - 1, -week):
        low, high = bin_span(state, channel_index, first, first + week)
        if low <= high:
            lowest, highest = max(lowest, low), min(highest, high)
    return (min(lowest, highest), max(lowest, highest)) if highest < np.inf else (np.inf, -np.inf)


@rare_step
def _monthly_rise(state: State, channel_index: int, day: int) -> float:
    """The rise that this day had in both of the last two months, if that stands out; else 0."""
    keys, rises = MONTH_KEYS[day % len(MONTH_KEYS)], state.daily_rises[channel_index]
    rise = 0.0
    for kind in range(len(keys)):
        highest = second = 0.0
        for past in range(day - DAYS_KEPT, day):
            if keys[kind] and MONTH_KEYS[past % len(MONTH_KEYS), kind] == keys[kind]:
                own = unpacked(rises[past % DAYS_KEPT])
                highest, second = max(highest, own), max(second, min(highest, own))
        rise = max(rise, second) if second >= _half_as_far(highest) else rise
    known = risen = 0
    for peak in rises:
        known, risen = known + (peak > 0), risen + (unpacked(peak) >= _half_as_far(rise))
    return rise if rise > _LEEWAY and risen <= _RARE_SHARE * known else 0.0


@step
def _half_as_far(rise: float) -> float:
    return (1 + rise) / 2
