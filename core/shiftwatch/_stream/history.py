"""Read a stretch of a detector's history back out of its rings."""

from dataclasses import dataclass

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.samples import running_median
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


def despike(series: Floats) -> Floats:
    """The series with spikes clipped to about 3 σ from its running median."""
    if len(series) < 7:
        return series
    medians = running_median(series)
    distances = np.abs(series - medians)
    if not distances.any():
        return series
    # In a series of rare events the events are the signal, and set the scale themselves.
    reach = 2 * (quantile(distances, 0.9) or quantile(distances[distances > 0], 0.5))
    reaches = np.full(len(series), reach)
    # The median stands still for the two points at each end, where a ramp would run away from it.
    reaches[:2] += 2 * abs(medians[3] - medians[2])
    reaches[-2:] += 2 * abs(medians[-3] - medians[-4])
    return np.minimum(np.maximum(series, medians - reaches), medians + reaches)
