"""Read a stretch of a detector's history back out of its rings."""

from dataclasses import dataclass

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.state import EXPECTATIONS_KEPT, State


@dataclass(frozen=True, slots=True)
class Stretch:
    """The last n stored points, oldest first."""

    first: int  # the position of the oldest
    indices: Integers  # (n,)
    times: Integers  # (n,)
    values: Floats  # (d, n), NaN where missing
    expected: Floats  # (d, n), what a pattern took off the values; NaN for all but the latest

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def last(self) -> tuple[int, int]:
        """The newest point's index and time."""
        return int(self.indices[-1]), int(self.times[-1])


def since(state: State, position: int) -> Stretch:
    """The points from `position` on, or as many of them as the history still holds."""
    stream, capacity = state.stream[0], len(state.indices)
    stored, count = int(stream["stored"]), int(stream["count"])
    first = max(position, stored - capacity + 1, 0)
    positions = np.arange(first, stored)
    slots = positions % capacity
    expected = state.expected.take(positions % EXPECTATIONS_KEPT, axis=1)
    expected[:, : 1 - EXPECTATIONS_KEPT] = np.nan  # as in the history, one slot is spare
    indices = count - (np.uint32(count % 2**32) - state.indices[slots]).astype(np.int64)
    return Stretch(first, indices, state.times[slots], state.values.take(slots, axis=1), expected)
