"""Robust statistics of a sample. None of them overflows, whatever the size of the values."""

import math

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination.lanes import LANES, Lanes, if_greater, load, store
from shiftwatch._stream.kernel.compiler import allocating_step, entry, rare_step, step
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.ordering import order_statistic

MEDIAN_REACH = SHORTEST_RUN - 1


@rare_step
def mean(values: Floats) -> float:
    """Measured from the first value, so that equal values have exactly their mean."""
    total = 0.0
    for value in values:
        total += value - values[0]
    return float(values[0] + total / len(values))


@rare_step
def largest_distance(values: Floats, centre: float) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, abs(value - centre))
    return largest


@rare_step
def deviation(values: Floats) -> float:
    """The standard deviation."""
    centre = mean(values)
    unit, squares = largest_distance(values, centre), 0.0
    if unit < 1e-300:
        return 0.0
    for value in values:
        squares += ((value - centre) * (1 / unit)) ** 2
    return unit * math.sqrt(squares / (len(values) - 1))


@rare_step
def mean_gap(values: Floats) -> float:
    """The mean distance between successive values: a spread that no wander or slope inflates."""
    total = 0.0
    for point in range(1, len(values)):
        total += abs(values[point] - values[point - 1])
    return total / (len(values) - 1)


@rare_step
def usual_range(values: Floats) -> float:
    """The width of the middle 80% of the values."""
    tenth = len(values) // 10
    return order_statistic(values, len(values) - 1 - tenth) - order_statistic(values, tenth)


@allocating_step
def running_median(series: Floats) -> Floats:
    """The median of the nine points around each. It keeps steps and ramps, and drops spikes."""
    n = len(series)
    padded, medians = np.zeros(n + LANES), np.empty(n + LANES)
    for place in range(n):
        padded[place] = series[place]
    for first in range(0, n - 2 * MEDIAN_REACH, LANES):
        # Of three sorted triples: the median of the largest low, middle median and smallest high.
        low_1, middle_1, high_1 = _sorted_triple(padded, first)
        low_2, middle_2, high_2 = _sorted_triple(padded, first + 3)
        low_3, middle_3, high_3 = _sorted_triple(padded, first + 6)
        low, high = _sorted(low_1, low_2, low_3)[2], _sorted(high_1, high_2, high_3)[0]
        middle = _sorted(middle_1, middle_2, middle_3)[1]
        store(medians, first + MEDIAN_REACH, _sorted(low, middle, high)[1])
    for place in range(MEDIAN_REACH):
        medians[place], medians[n - 1 - place] = (
            medians[MEDIAN_REACH],
            medians[n - 1 - MEDIAN_REACH],
        )
    return medians[:n]


@entry
def despike(series: Floats) -> Floats:
    """The series with its running median in place of points more than about 3 σ from that."""
    n = len(series)
    if n < 2 * SHORTEST_RUN:
        return series.copy()
    despiked, distances = running_median(series), np.empty(n)
    for place in range(n):
        distances[place] = abs(series[place] - despiked[place])
    usual = _reach(distances)
    # The median stands still at each end, where a ramp would run away from it.
    first_slack = MEDIAN_REACH * abs(despiked[MEDIAN_REACH + 1] - despiked[0])
    last_slack = MEDIAN_REACH * abs(despiked[n - 1] - despiked[n - 2 - MEDIAN_REACH])
    for place in range(n):
        reach = (
            usual + first_slack * (place < MEDIAN_REACH) + last_slack * (place >= n - MEDIAN_REACH)
        )
        despiked[place] = (
            series[place] if distances[place] <= reach * (1 + 1e-6) else despiked[place]
        )
    return despiked


@rare_step
def _reach(distances: Floats) -> float:
    """Twice the 90th percentile. Rare events are the signal, and set the scale by their median."""
    odd = 0
    for distance in distances:
        odd += distance > 0
    beyond = max(min(len(distances) // 10, odd // 2), SHORTEST_RUN)
    return 2 * order_statistic(distances, len(distances) - beyond)


@step
def _sorted_triple(values: Floats, first: int) -> tuple[Lanes, Lanes, Lanes]:
    return _sorted(load(values, first), load(values, first + 1), load(values, first + 2))


@step
def _sorted(a: Lanes, b: Lanes, c: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    a, b = if_greater(a, b, b, a), if_greater(a, b, a, b)
    b, c = if_greater(b, c, c, b), if_greater(b, c, b, c)
    return if_greater(a, b, b, a), if_greater(a, b, a, b), c
