"""Compiled helpers for examining a stretch of the history: spikes, ranks and tail probabilities."""

import math

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.compiler import entry
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.ranks import jitter
from shiftwatch._stream.kernel.windows import combined_evidence, shape_evidence

MEDIAN_REACH = SHORTEST_RUN - 1


@entry
def running_median(series: Floats) -> Floats:
    """The median of the nine points around each. It keeps steps and ramps, and drops spikes."""
    width = 2 * MEDIAN_REACH + 1
    medians = series.copy()
    window = np.empty(width)
    for end in range(len(series) if len(series) >= width else 0):
        # Free the slot of the point that leaves, and slide it to where the new point belongs.
        slot = min(end, width - 1)
        while end >= width and window[slot] != series[end - width]:
            slot -= 1
        while slot > 0 and window[slot - 1] > series[end]:
            window[slot] = window[slot - 1]
            slot -= 1
        while slot < min(end, width - 1) and window[slot + 1] < series[end]:
            window[slot] = window[slot + 1]
            slot += 1
        window[slot] = series[end]
        if end >= width - 1:
            medians[end - MEDIAN_REACH] = window[MEDIAN_REACH]
    if len(series) >= width:
        medians[:MEDIAN_REACH] = medians[MEDIAN_REACH]
        medians[-MEDIAN_REACH:] = medians[-MEDIAN_REACH - 1]
    return medians


@entry
def midranks(series: Floats, order: Integers, indices: Integers) -> tuple[Floats, Floats]:
    """Each value's rank in (0, 1): once with ties at their middle, once with ties broken."""
    n = len(series)
    middle, broken = np.empty(n), np.empty(n)
    first = 0
    while first < n:
        end = first + 1
        while end < n and series[order[end]] == series[order[first]]:
            end += 1
        for place in range(first, end):
            point = order[place]
            middle[point] = (first + end) / 2 / n
            broken[point] = (first + 0.5 + jitter(indices[point], 0) * (end - first - 1)) / n
        first = end
    return middle, broken


@entry
def split_evidence(feature: Floats, start: int) -> float:
    """How rarely a random split of these values would make the two means differ as much.

    This is the Chernoff exponent under the values' own distribution: z² / 2 for Gaussian ones, and
    half the G statistic for zeros and ones. Unlike z, it stays valid for sparse or skewed values.
    """
    n = len(feature)
    mean = feature.sum() / n
    evidence = 0.0
    for side in (feature[:start], feature[start:]):
        target = side.sum() / len(side) - mean
        tilt = exponent = 0.0
        for _ in range(8):  # Newton's method; every iterate gives a valid, lower, exponent
            total = first = second = 0.0
            for value in feature:
                weight = math.exp(min(tilt * (value - mean), 300.0))
                total += weight
                first += weight * (value - mean)
                second += weight * (value - mean) ** 2
            exponent = max(exponent, tilt * target - math.log(total / n))
            variance = second / total - (first / total) ** 2
            gap = target - first / total
            if variance < 1e-12 or len(side) * gap * gap < 0.01 * variance:
                break
            # A skewed feature would send a full step far past the solution.
            tilt += min(max(gap / math.sqrt(variance), -1.0), 1.0) / math.sqrt(variance)
        evidence += len(side) * exponent
    return evidence


@entry
def term_evidence(of_mean: float, of_size: float, shape: float, n: float) -> tuple[float, float]:
    """The evidence of a shape term, and that of all terms together, as the windows weigh them."""
    of_shape = shape_evidence(shape, n)
    return of_shape, combined_evidence(of_mean, of_size, of_shape)
