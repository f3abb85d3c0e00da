"""The squared Wasserstein distance W between samples on a line, of equal sizes or not."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from shiftwatch._stats.inputs import Floats
from shiftwatch._stats.terms import Terms


def squared_distance(x: Floats, y: Floats) -> Floats:
    """Return W = ∫ (Q_x − Q_y)², for sorted samples of shapes (..., n) and (..., m)."""
    n, m = x.shape[-1], y.shape[-1]
    if n == m:
        return _mean_square(x - y)
    in_x, in_y, widths = _common_steps(n, m)
    gaps = np.take(x, in_x, axis=-1) - np.take(y, in_y, axis=-1)
    return np.square(gaps, out=gaps) @ widths


def _mean_square(values: Floats) -> Floats:
    means: Floats = np.vecdot(values, values) / values.shape[-1]
    return means


@lru_cache(maxsize=4)
def _common_steps(n: int, m: int) -> tuple[NDArray[np.int64], NDArray[np.int64], Floats]:
    """Cut (0, 1) wherever either quantile function steps.

    Returns the rank in each sample that holds on each piece, and the pieces' widths. Cuts are
    counted in units of 1/(nm), so that those which coincide do so exactly.
    """
    cuts = np.concatenate([np.arange(n) * m, np.arange(m) * n, [n * m]])
    cuts.sort(kind="stable")
    widths = np.diff(cuts)
    starts = cuts[:-1][widths > 0]
    return starts // m, starts // n, widths[widths > 0] / (n * m)


class Sample:
    """A sorted sample, taken apart into location, scale and shape.

    Attributes:
        size: The number of points.
        mean: Their mean.
        spread: Their standard deviation, with denominator `size`.
        shape: The sorted points, with mean 0 and standard deviation 1.
    """

    __slots__ = ("mean", "shape", "size", "spread")

    def __init__(self, ordered: Floats) -> None:
        self.size = len(ordered)
        # Summing offsets from the middle keeps the digits of a small spread on a large mean.
        middle = ordered[self.size // 2]
        centred = ordered - middle
        offset = centred.sum() / self.size
        centred -= offset
        self.mean = float(middle + offset)
        self.spread = math.sqrt(_mean_square(centred))
        self.shape = centred / self.spread if self.spread else centred


def decompose(x: Sample, y: Sample) -> Terms:
    """Split W into the mean, size and shape terms of Irpino and Verde."""
    return Terms(
        mean=(x.mean - y.mean) ** 2,
        size=(x.spread - y.spread) ** 2,
        # The distance between standardised samples is 2(1 − ρ), without the cancellation.
        shape=x.spread * y.spread * float(squared_distance(x.shape, y.shape)),
    )


def total(terms: Terms) -> float:
    """Return the W that the terms add up to."""
    return terms.mean + terms.size + terms.shape


def effective_size(n: int, m: int) -> float:
    """Return nm/(n + m). Under the null, W shrinks about as its inverse."""
    return n * m / (n + m)


def blom_positions(n: int) -> Floats:
    """Return the chances whose quantiles stand for n sorted points of a nearly Gaussian law."""
    return (np.arange(1.0, n + 1) - 0.375) / (n + 0.25)


def normal_order_statistics(n: int) -> Floats:
    """Return Blom's approximation to the expected values of n sorted N(0, 1) points."""
    scores: Floats = ndtri(blom_positions(n))
    return scores


def misalignment(n: int, m: int) -> float:
    """Return the part of W that arises only because the two quantile functions step apart.

    It is the distance between the expected sorted N(0, 1) samples: zero for equal sizes, and
    a jagged function of unequal ones.
    """
    return float(squared_distance(normal_order_statistics(n), normal_order_statistics(m)))


def exponential_misalignment(n: int, m: int) -> float:
    """Return the same for Exp(1), where the j-th gap from the top has mean 1/j."""
    x, y = (np.cumsum(1 / np.arange(size, 0, -1)) for size in (n, m))
    return float(squared_distance(x, y))
