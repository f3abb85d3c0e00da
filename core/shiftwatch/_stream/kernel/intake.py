"""Take a point into the history: missing values, counters and seasons."""

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers, Record
from shiftwatch._stream.kernel.compiler import step
from shiftwatch._stream.kernel.state import NO_TIME, SEASON_CYCLES, State

# Larger values are clipped, so that sums of squares stay finite.
LARGEST_VALUE = 1e100


@step
def admit(state: State, points: Floats, times: Integers, row: int) -> bool:
    """Count a point and store it. Returns False if it has no value to watch."""
    stream = state.stream[0]
    time = times[row] if len(times) else NO_TIME
    # One slot of the history is always spare, so an empty point overwrites nothing in use.
    slot = stream.newest + 1 if stream.newest + 1 < len(state.indices) else 0
    usable = False
    for number in range(len(state.channels)):
        value = points[row, number]
        if np.isfinite(value):
            value = min(max(value, -LARGEST_VALUE), LARGEST_VALUE)
            if stream.counter:
                value = _rate(state.channels[number], value, stream.count, time)
        else:
            value = np.nan
            stream.missing += 1
        if state.cycles.shape[1]:
            value = _remove_season(state, number, value)
        state.values[number, slot] = value
        usable |= not np.isnan(value)
    if usable:
        state.indices[slot] = stream.count
        state.times[slot] = time
        stream.newest = slot
        stream.stored += 1
    stream.count += 1
    return usable


@step
def _rate(channel: Record, reading: float, index: int, time: int) -> float:
    """A counter's growth per second, or per point if there are no timestamps. NaN at a reset."""
    # A stream whose first two points share a timestamp is stamped by the batch, not by the point.
    channel.clockless |= index == 1 and time == channel.reading_time != NO_TIME
    if channel.clockless or time == NO_TIME or channel.reading_time == NO_TIME:
        elapsed = float(index - channel.reading_index)
    else:
        elapsed = (time // 1000 - channel.reading_time // 1000) / 1e6
    growth: float = reading - channel.reading
    if elapsed == 0 and growth >= 0:
        return np.nan  # the growth counts towards the next rate
    channel.reading, channel.reading_index, channel.reading_time = reading, index, time
    return growth / elapsed if growth >= 0 and elapsed > 0 else np.nan


@step
def _remove_season(state: State, number: int, value: float) -> float:
    """The value less its usual one at this phase. NaN until the phase has been seen."""
    channel, past = state.channels[number], state.cycles[number]
    slot = state.stream[0].count % len(past)
    if np.isnan(channel.season_level):
        channel.season_level = value
    seasonal = _usual_value(past, slot) - channel.season_level
    past[slot] = value
    if not np.isnan(seasonal):
        channel.seasonal = seasonal
    return float(value - seasonal)


@step
def _usual_value(past: Floats, slot: int) -> float:
    """The mean at a slot's phase, less the two extremes: one odd day leaves no echo."""
    cycle = len(past) // SEASON_CYCLES
    count, lowest, highest = 0, -1, -1
    for place in range(slot % cycle, len(past), cycle):
        if not np.isnan(past[place]):
            count += 1
            lowest = place if lowest < 0 or past[place] < past[lowest] else lowest
            highest = place if highest < 0 or past[place] >= past[highest] else highest
    total, kept = 0.0, 0
    for place in range(slot % cycle, len(past), cycle):
        if not np.isnan(past[place]) and (count < 3 or place not in (lowest, highest)):
            total += past[place]
            kept += 1
    return total / kept if kept else np.nan
