"""The mean of each bin of the past cycles, before any pattern is taken off.

They are a ring, by the bin's number. Each is packed as a peak is, as its distance from the first
mean of its cycle. So it is exact to a millionth of how far that cycle moved, at any level.
"""

import numpy as np

from shiftwatch._stream.kernel.compiler import step
from shiftwatch._stream.kernel.peaks import packed, unpacked
from shiftwatch._stream.kernel.state import EMPTY_BIN, State


@step
def bin_mean(state: State, channel: int, number: int) -> float:
    """It is NaN if the bin had no point."""
    ring, origins = state.cycles[channel], state.cycle_origins[channel]
    origin = origins[number // state.config[0].bins % len(origins)]
    return float(origin + unpacked(ring[number % len(ring)]))


@step
def set_bin_mean(state: State, channel: int, number: int, mean: float) -> None:
    """Bins must be set in order, the empty ones too."""
    ring, origins, bins = state.cycles[channel], state.cycle_origins[channel], state.config[0].bins
    slot = number // bins % len(origins)
    if number % bins == 0 or np.isnan(origins[slot]):
        origins[slot] = mean
    ring[number % len(ring)] = EMPTY_BIN if np.isnan(mean) else packed(mean - origins[slot])
