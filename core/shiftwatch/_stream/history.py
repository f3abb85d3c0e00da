"""Read a stretch of a detector's history back out of its rings."""

from dataclasses import dataclass

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.samples import MEDIAN_REACH, running_median
from shiftwatch._stream.kernel.state import State


@dataclass(frozen=True, slots=True)
class Stretch:
    """The last n stored points, oldest first."""

    first: int  # the position of the oldest
    indices: Integers  # (n,)
    times: Integers  # (n,)
    values: Floats  # (d, n), NaN where missing

    def __len__(self) -> int:
        return len(self.indices)


def since(state: State, position: int) -> Stretch:
    """The points from `position` on, or as many of them as the history still holds."""
    stored, capacity = int(state.stream["stored"][0]), len(state.indices)
    first = max(position, stored - capacity + 1)
    slots = np.arange(first, stored) % capacity
    return Stretch(
        first, state.indices[slots], state.times[slots], state.values.take(slots, axis=1)
    )


def quantile(values: Floats, probability: float) -> float:
    """An order statistic: `np.quantile` without its interpolation, or its overhead."""
    place = min(int(probability * len(values)), len(values) - 1)
    return float(np.partition(values, place)[place])


def decile_range(values: Floats) -> float:
    """The width of the middle 80% of the values."""
    return quantile(values, 0.9) - quantile(values, 0.1)


def despike(series: Floats) -> Floats:
    """The series with spikes clipped to about 3 σ from its running median."""
    if len(series) < 2 * MEDIAN_REACH + 2:
        return series
    medians = running_median(series)
    distances = np.abs(series - medians)
    odd = distances[distances > 0]
    if len(odd) < SHORTEST_RUN:
        return medians
    # In a series of rare events the events are the signal, and set the scale themselves.
    reaches = np.full(len(series), 2 * (quantile(distances, 0.9) or quantile(odd, 0.5)))
    # The median stands still at each end, where a ramp would run away from it.
    end = MEDIAN_REACH
    reaches[:end] += end * abs(medians[end + 1] - medians[end])
    reaches[-end:] += end * abs(medians[-end - 1] - medians[-end - 2])
    return np.asarray(np.minimum(np.maximum(series, medians - reaches), medians + reaches))
