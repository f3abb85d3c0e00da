"""Read a stretch of a detector's history back out of its rings."""

from dataclasses import dataclass

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.peaks import MAGNITUDE_BITS
from shiftwatch._stream.kernel.stamps import LOW_BITS, MILLISECOND, SHORT_INDEX_BITS
from shiftwatch._stream.kernel.state import EMPTY_BIN, State


@dataclass(frozen=True, slots=True)
class RecentPoints:
    """The last n stored points, oldest first."""

    first: int  # the position of the oldest
    indices: Integers  # (n,)
    times: Integers  # (n,)
    values: Floats  # (d, n) less what a pattern expected; NaN where missing

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def last(self) -> tuple[int, int]:
        """The newest point's index and time."""
        return int(self.indices[-1]), int(self.times[-1])


def since(state: State, position: int) -> RecentPoints:
    """The points from `position` on, or as many of them as the history still holds."""
    stream, capacity = state.stream[0], state.values.shape[1]
    stored, count = int(stream["stored"]), int(stream["count"])
    first = max(position, stored - capacity + 1, 0)
    slots = np.arange(first, stored) % capacity
    values = state.values.take(slots, axis=1)
    if len(state.times):
        indices = count - (count - state.indices[slots].astype(np.int64) & LOW_BITS)
        times = state.times[slots]
    else:  # as in stamps.py
        stamps, latest = state.short_stamps.take(slots), int(stream["last_time"]) // MILLISECOND
        indices = count - (count - stamps["index"].astype(np.int64) & SHORT_INDEX_BITS)
        times = (latest - (latest - stamps["time"].astype(np.int64) & LOW_BITS)) * MILLISECOND
    return RecentPoints(first, indices, times, values)


def bin_means(state: State, channel: int, numbers: Integers) -> Floats:
    """As `bins.bin_mean`."""
    peaks = state.cycles[channel].take(numbers, mode="wrap").astype(np.int64)
    distances = (np.where(peaks < 0, peaks ^ MAGNITUDE_BITS, peaks) << 32).view(np.float64)
    origins = state.cycle_origins[channel].take(numbers // state.config["bins"][0], mode="wrap")
    return np.asarray(origins + distances)


def set_bin_means(state: State, ring: Floats) -> None:
    """From a ring of shape (d, bins kept), as format 2 has them."""
    end, bins = int(state.stream["bin"][0]), int(state.config["bins"][0])
    for cycle in range(max(end - ring.shape[1], 0) // bins, end // bins + 1):
        slots = (
            np.arange(max(cycle * bins, end - ring.shape[1]), min((cycle + 1) * bins, end))
            % ring.shape[1]
        )
        origins = np.fmin.reduce(ring[:, slots], axis=1, initial=np.nan)
        peaks = (
            np.ascontiguousarray(ring[:, slots] - origins[:, np.newaxis]).view(np.int64) >> 32
        )  # none is negative
        state.cycles[:, slots] = np.where(np.isnan(ring[:, slots]), EMPTY_BIN, peaks)
        state.cycle_origins[:, cycle % state.cycle_origins.shape[1]] = origins
