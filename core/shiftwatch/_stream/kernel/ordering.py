"""Sort a sample, and find its middle. NumPy's own functions take numba long to compile."""

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step

_SORTED_BY_INSERTION = 12  # values or fewer, for which that is faster


@allocating_step
def finite(values: Floats) -> Floats:
    """A copy without the missing values."""
    kept, count = np.empty(len(values)), 0
    for value in values:
        kept[count] = value
        count += np.isfinite(value)
    return kept[:count]


@rare_step
def middle(ordered: Floats) -> float:
    """The median of sorted values."""
    return float(ordered[(len(ordered) - 1) // 2] / 2 + ordered[len(ordered) // 2] / 2)


@allocating_step
def median(values: Floats) -> float:
    """Of the values that are not missing, or NaN if all are."""
    values = finite(values)
    if len(values) == 0:
        return np.nan
    lower, upper = (len(values) - 1) // 2, len(values) // 2
    return order_statistic(values, lower) / 2 + order_statistic(values, upper) / 2


@allocating_step
def order_statistic(values: Floats, wanted: int) -> float:
    """The value with `wanted` others below it, by quickselect with no branch on the data."""
    part, above = values.copy(), np.empty(len(values))
    size = len(part)
    while True:
        pivot = part[size // 2]
        lower = higher = 0
        for place in range(size):
            value = part[np.uint64(place)]
            part[np.uint64(lower)] = above[np.uint64(higher)] = value
            lower += value < pivot
            higher += value > pivot
        if wanted < lower:
            size = lower
        elif wanted >= size - higher:
            part, above, wanted, size = above, part, wanted - (size - higher), higher
        else:
            return float(pivot)


@allocating_step
def sort(values: Floats) -> Floats:
    """In place, by quicksort with no branch on the data. Equal values cost one pass."""
    above = np.empty(len(values))
    parts = np.empty((len(values) // _SORTED_BY_INSERTION + 1, 2), np.int64)
    parts[0, 0], parts[0, 1] = 0, len(values)
    waiting, draw = 1, 1
    while waiting:
        waiting -= 1
        first, end = parts[waiting, 0], parts[waiting, 1]
        while end - first > _SORTED_BY_INSERTION:
            # A pivot at a fixed place would take quadratic time on a series that rises and falls.
            draw = draw * 48_271 % 2_147_483_647
            lower, higher = _partition(values[first:end], above, draw % (end - first))
            if higher > _SORTED_BY_INSERTION:
                parts[waiting, 0], parts[waiting, 1] = end - higher, end
                waiting += 1
            end = first + lower
    _insert_each(values)
    return values


@rare_step
def _partition(values: Floats, above: Floats, pivot_place: int) -> tuple[int, int]:
    """Put the values below a pivot first, and those above it last. Returns how many they are."""
    pivot, lower, higher = values[pivot_place], 0, 0
    for value in values:
        values[np.uint64(lower)] = above[np.uint64(higher)] = value
        lower += value < pivot
        higher += value > pivot
    values[lower : len(values) - higher] = pivot
    for place in range(higher):
        values[np.uint64(len(values) - higher + place)] = above[place]
    return lower, higher


@rare_step
def _insert_each(values: Floats) -> None:
    """Finish sorting values that are all near their places."""
    for source in range(1, len(values)):
        value, place = values[source], source
        while place and values[np.uint64(place - 1)] > value:
            values[np.uint64(place)] = values[np.uint64(place - 1)]
            place -= 1
        values[np.uint64(place)] = value
