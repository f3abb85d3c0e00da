"""The Wasserstein test between a stretch of a series and the rest of it, on normal scores.

Near N(0, 1), the mean, size and shape terms of W are the squared shifts in the means of the first
three Hermite polynomials. Those are sums over points, so one cumulative sum serves every stretch.
Each term is scaled to a null variance of 1. Scores come from ranks, so the null law depends on n
alone.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.kernel.compiler import entry, plain_int, step

# Fewer points than this are a spike, not a segment.
SHORTEST = 3
# Otherwise the powers of a few extreme scores would set the threshold for all stretches.
_LARGEST_SCORE = 2.0
# Of a N(0, 1) score that is clipped there: E z², E z⁴ and E z⁶.
_M2, _M4, _M6 = 0.9205, 2.0798, 6.2154
# In a stretch this long, size and shape count half. A few points have neither to speak of.
_HALF_WEIGHT_LENGTH = 16
# The lengths that are tried grow by this fraction, and their starts advance by it.
_GRID = 6


def normal_scores(values: Floats) -> Floats:
    """Equal values share the score of their middle rank, which makes the test more careful."""
    return np.asarray(ndtri(_mid_ranks(values, values.argsort())))


def term_sums(values: Floats) -> Floats:
    """The cumulative sums of each point's three centred terms, of shape (n + 1, 3)."""
    return _term_sums(normal_scores(values))


@entry
def split_statistics(sums: Floats) -> Floats:
    """The statistic of a cut before each point, of shape (n + 1,). It is 0 near the ends."""
    statistics = np.zeros(len(sums))
    for cut in range(SHORTEST, len(sums) - SHORTEST):
        statistics[cut] = _statistic(sums, plain_int(0), cut)
    return statistics


@entry
def strongest_stretch(sums: Floats) -> tuple[float, int, int]:
    """The largest statistic of a stretch against the rest, and that stretch's start and stop.

    There are far more short stretches than long ones, so each is discounted by the number of its
    length that fit in the series (Dümbgen and Spokoiny, 2001).
    """
    n = len(sums) - 1
    best, start, stop = -np.inf, 0, SHORTEST
    length = SHORTEST
    while length <= n - SHORTEST:
        stride, discount = max(min(length, n - length) // _GRID, 1), _discount(length, n)
        for place in range(0, n - length + stride, stride):
            first = min(place, n - length)
            statistic = _statistic(sums, first, first + length) - discount
            if statistic > best:
                best, start, stop = statistic, first, first + length
        length += stride
    # The grid is coarse, so each end then moves to its best place.
    for first in range(max(stop - n + SHORTEST, 0), stop - SHORTEST + 1):
        statistic = _statistic(sums, first, stop) - _discount(stop - first, n)
        if statistic > best:
            best, start = statistic, first
    for last in range(start + SHORTEST, min(start + n - SHORTEST, n) + 1):
        statistic = _statistic(sums, start, last) - _discount(last - start, n)
        if statistic > best:
            best, stop = statistic, last
    return best, start, stop


@step
def _discount(length: int, n: int) -> float:
    return 2 * math.log(n / length * n / (n - length) / 4)


@step
def _statistic(sums: Floats, start: int, stop: int) -> float:
    n, length = len(sums) - 1, stop - start
    mean = (sums[stop, 0] - sums[start, 0]) ** 2
    others = (sums[stop, 1] - sums[start, 1]) ** 2 + (sums[stop, 2] - sums[start, 2]) ** 2
    shorter = min(length, n - length)
    weight = shorter / (shorter + _HALF_WEIGHT_LENGTH)
    return float(mean + weight * others) * (n / length / (n - length))


@entry
def _mid_ranks(values: Floats, order: NDArray[np.intp]) -> Floats:
    """As shares of n, between 0 and 1."""
    n = len(values)
    ranks = np.empty(n)
    first = 0
    for last in range(1, n + 1):
        if last == n or values[order[last]] != values[order[first]]:
            for place in range(first, last):
                ranks[order[place]] = (first + last) / (2 * n)
            first = last
    return ranks


@entry
def _term_sums(scores: Floats) -> Floats:
    n = len(scores)
    sums = np.zeros((n + 1, 3))
    for place in range(n):
        z = min(max(scores[place], -_LARGEST_SCORE), _LARGEST_SCORE)
        sums[place + 1, 0] = sums[place, 0] + z / math.sqrt(_M2)
        sums[place + 1, 1] = sums[place, 1] + (z * z - _M2) / math.sqrt(_M4 - _M2**2)
        sums[place + 1, 2] = sums[place, 2] + (z * z - _M4 / _M2) * z / math.sqrt(
            _M6 - _M4**2 / _M2
        )
    for place in range(n + 1):
        for term in range(3):
            sums[place, term] -= sums[n, term] * (place / n)
    return sums
