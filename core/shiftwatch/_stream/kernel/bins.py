"""The mean of each bin of the past cycles, before any pattern is taken off.

They are a ring, by the bin's number. Each is packed as a peak is, as its distance from the first
mean of its cycle. So it is exact to a millionth of how far that cycle moved, at any level.
"""

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.kernel.compiler import rare_step, step
from shiftwatch._stream.kernel.peaks import packed, unpacked
from shiftwatch._stream.kernel.state import EMPTY_BIN, State


@step
def bin_mean(state: State, channel: int, number: int) -> float:
    """It is NaN if the bin had no point."""
    ring, origins = state.cycles[channel], state.cycle_origins[channel]
    origin = origins[number // state.config[0].bins % len(origins)]
    return float(origin + unpacked(ring[number % len(ring)]))


@rare_step
def bin_span(state: State, channel: int, first: int, end: int) -> tuple[float, float]:
    """The lowest and the highest of some bins. The order of peaks is that of their values."""
    ring, origins, bins = state.cycles[channel], state.cycle_origins[channel], state.config[0].bins
    low, high = np.inf, -np.inf
    while first < end:
        cycle, slot = first // bins, first % len(ring)
        count, lowest, highest = min(end, (cycle + 1) * bins) - first, EMPTY_BIN, -EMPTY_BIN
        for peak in ring[slot : slot + count]:
            lowest, highest = (
                min(lowest, peak),
                max(highest, peak if peak != EMPTY_BIN else highest),
            )
        if lowest != EMPTY_BIN:
            origin = origins[cycle % len(origins)]
            low, high = min(low, origin + unpacked(lowest)), max(high, origin + unpacked(highest))
        first += count
    return low, high


@rare_step
def copy_bin_means(state: State, channel: int, first: int, means: Floats) -> None:
    """Fill an array with those of whole cycles, from the bin `first` on."""
    ring, origins, bins = state.cycles[channel], state.cycle_origins[channel], state.config[0].bins
    for start in range(0, len(means), bins):
        origin, slot = origins[(first + start) // bins % len(origins)], (first + start) % len(ring)
        for place in range(bins):
            means[start + place] = origin + unpacked(ring[slot + place])


@step
def set_bin_mean(state: State, channel: int, number: int, mean: float) -> None:
    """Bins must be set in order, the empty ones too."""
    ring, origins, bins = state.cycles[channel], state.cycle_origins[channel], state.config[0].bins
    slot = number // bins % len(origins)
    if number % bins == 0 or np.isnan(origins[slot]):
        origins[slot] = mean
    ring[number % len(ring)] = EMPTY_BIN if np.isnan(mean) else packed(mean - origins[slot])
