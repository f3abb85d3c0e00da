"""The Wasserstein test between a stretch of a series and the rest of it, on ranks.

Near N(0, 1), the mean, size and shape terms of W are the squared shifts in the means of the first
three Hermite polynomials of normal scores. Cosines of the rank add finer terms, as in Neyman's
smooth test, which show the moves of separate modes. All are sums over points, so one cumulative sum
serves every stretch. They come from ranks, so the null law depends on n alone.
"""

import math

import numpy as np
from scipy.special import ndtri

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.examination.lanes import LANES, load, repeat, store
from shiftwatch._stream.kernel.compiler import entry, plain_int, step

# Fewer points than this are a spike, not a segment.
SHORTEST = 3
# Otherwise the powers of a few extreme scores would set the threshold for all stretches.
_LARGEST_SCORE = 2.0
# Enough to tell apart three modes before a change and three after it.
_TERMS = 12
# In a stretch this long, all terms but the mean count half: a few points have little shape.
_HALF_WEIGHT_LENGTH = 16
# Lengths grow by this fraction, and starts advance by it. That is enough, as the ends then move.
_GRID = 3

# The terms of each of 256 bins of ranks, with mean 0 and variance 1, and their cumulative sums.
_RANKS = (np.arange(256)[:, np.newaxis] + 0.5) / 256
_POWERS = ndtri(_RANKS).clip(-_LARGEST_SCORE, _LARGEST_SCORE) ** np.arange(4)
_BASIS = np.linalg.qr(np.hstack([_POWERS, np.cos(np.pi * _RANKS * np.arange(4, _TERMS + 1))]))[0]
_SUMS_BY_BIN = np.zeros((len(_RANKS) + 1, LANES))
_SUMS_BY_BIN[1:, :_TERMS] = _BASIS[:, 1:].cumsum(axis=0) * math.sqrt(len(_RANKS))


def term_sums(values: Floats) -> Floats:
    """The cumulative sums of each point's centred terms: n + 1 rows, with a lane for each term."""
    return sums_in_order(values, values.argsort())


def normal_scores(values: Floats) -> Floats:
    """Each point's first term: the normal score of its rank, clipped and centred."""
    sums = term_sums(values)[:, 0]
    return sums[1:] - sums[:-1]


@entry
def strongest_stretch(sums: Floats) -> tuple[float, int, int]:
    """The largest statistic of a stretch against the rest, and that stretch's start and stop.

    There are far more short stretches than long ones, so each is discounted by the number of its
    length that fit in the series (Dümbgen and Spokoiny, 2001).
    """
    n = len(sums) - 1
    best, start, stop, length = -np.inf, plain_int(0), SHORTEST, plain_int(SHORTEST)
    if n < 2 * SHORTEST:
        return best, start, stop
    while length <= n - SHORTEST:
        stride, discount = _stride(length, n), _discount(length, n)
        for place in range(0, n - length + stride, stride):
            first = min(place, n - length)
            statistic = _statistic(sums, first, length) - discount
            if statistic > best:
                best, start, stop = statistic, first, first + length
        length += stride
    # The grid is coarse, so each end then moves to its best place within two strides.
    reach = 2 * _stride(stop - start, n)
    earliest = max(start - reach, stop - n + SHORTEST, 0)
    for first in range(earliest, min(start + reach, stop - SHORTEST) + 1):
        statistic = _statistic(sums, first, stop - first)  # most lose before their discount
        if statistic > best and (statistic := statistic - _discount(stop - first, n)) > best:
            best, start = statistic, first
    latest = min(stop + reach, start + n - SHORTEST, n)
    for last in range(max(stop - reach, start + SHORTEST), latest + 1):
        statistic = _statistic(sums, start, last - start)
        if statistic > best and (statistic := statistic - _discount(last - start, n)) > best:
            best, stop = statistic, last
    return best, start, stop


@entry
def split_statistics(sums: Floats) -> Floats:
    """The statistic of a cut before each point, of shape (n + 1,). It is 0 near the ends."""
    statistics = np.zeros(len(sums))
    for cut in range(SHORTEST, len(sums) - SHORTEST):
        statistics[cut] = _statistic(sums, plain_int(0), cut)
    return statistics


@step
def _stride(length: int, n: int) -> int:
    return max(min(length, n - length) // _GRID, 1)


@step
def _discount(length: int, n: int) -> float:
    return 2 * math.log(n / length * n / (n - length) / 4)


@step
def _statistic(sums: Floats, start: int, length: int) -> float:
    n, first, last = len(sums) - 1, np.uint64(start), np.uint64(start + length)
    scale, shorter = n / length / (n - length), min(length, n - length)
    mean = (sums[last, 0] - sums[first, 0]) ** 2
    others = (sums[last, 1] - sums[first, 1]) ** 2 + (sums[last, 2] - sums[first, 2]) ** 2
    fine = 0.0
    if 2 * shorter >= _HALF_WEIGHT_LENGTH:  # most stretches are shorter, and would gain little
        for term in range(3, _TERMS):
            fine += (sums[last, term] - sums[first, term]) ** 2
    # The fine terms count only by what exceeds twice their expected sum, as in Akaike's rule.
    excess = max(fine * scale - 2 * (_TERMS - 3), 0.0)
    weight = shorter / (shorter + _HALF_WEIGHT_LENGTH)
    return float(mean * scale + weight * (others * scale + excess))


@entry
def sums_in_order(values: Floats, order: Integers) -> Floats:
    """`term_sums`, given the order that sorts the values.

    Equal values share the mean of their ranks' terms, which makes the test more careful.
    """
    n, first, scale = len(values), 0, len(_RANKS) / len(values)
    sums, total = np.empty((n + 1, LANES)), repeat(0.0)
    for last in range(1, n + 1):
        if last == n or values[order[last]] != values[order[first]]:
            low, high = int((first + 0.5) * scale), int((last - 0.5) * scale) + 1
            terms = load(_SUMS_BY_BIN, LANES * high) - load(_SUMS_BY_BIN, LANES * low)
            terms = terms * (1 / (high - low))
            for rank in range(first, last):
                store(sums, LANES * order[rank], terms)
                total = total + terms
            first = last
    mean, total = total / float(n), repeat(0.0)
    for point in range(n):
        centred = load(sums, LANES * point) - mean
        store(sums, LANES * point, total)
        total = total + centred
    store(sums, LANES * n, total)
    return sums
