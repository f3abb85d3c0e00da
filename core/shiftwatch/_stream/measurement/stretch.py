"""Read a channel's points around a change out of the history."""

from typing import NamedTuple

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.kernel.compiler import allocating_step, step
from shiftwatch._stream.kernel.profiles import NO_PATTERN
from shiftwatch._stream.kernel.state import EXPECTATIONS_KEPT, State


class Stretch(NamedTuple):
    """Successive points, oldest first. The values as sent are `values + expected`."""

    first: int  # the position of the oldest
    start: int  # how many lie before the change
    values: Floats  # NaN where missing
    expected: Floats  # what was taken off the values; NaN where that is forgotten


@allocating_step
def read_stretch(state: State, channel: int, first: int, change: int, end: int) -> Stretch:
    """As many as the history still holds, from the position `first`, across `change`, to `end`."""
    capacity = state.values.shape[1]
    first = max(first, state.stream[0].stored - capacity + 1, 0)
    values, expected = np.empty(max(end - first, 0)), np.empty(max(end - first, 0))
    slot = first % capacity
    for place in range(len(values)):
        values[place] = state.values[channel, slot]
        expected[place] = expected_at(state, channel, first + place)
        slot = slot + 1 if slot + 1 < capacity else 0
    return Stretch(first, max(change - first, 0), values, expected)


@step
def expected_at(state: State, channel: int, position: int) -> float:
    """What a pattern took off the value at a position, or NaN if that is forgotten."""
    if position > state.stream[0].stored - EXPECTATIONS_KEPT:  # one slot is spare
        return float(state.expected[channel, position % EXPECTATIONS_KEPT])
    memory = state.channels[channel]
    return 0.0 if memory.pattern == NO_PATTERN and position >= memory.comparable_from else np.nan
