"""Compare the two sides of a split by their pooled normal scores."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, xlogy

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.samples import midranks, split_evidence, term_evidence

SHAPE_BINS = 10
FEWEST_FOR_SHAPE = 24
# Keeps a side of equal values from looking infinitely likely.
SMALLEST_VARIANCE = 0.02


@dataclass(frozen=True, slots=True)
class Evidence:
    """The evidence in each term of the Wasserstein distance, and in the strongest test of them."""

    mean: float
    size: float
    shape: float
    combined: float


class Pooled:
    """The normal scores of a series, each ranked among all the others."""

    def __init__(self, values: Floats, indices: Integers) -> None:
        middle, self._broken = midranks(values, values.argsort(), indices)
        self.scores: Floats = ndtri(middle)

    @cached_property
    def untied(self) -> Floats:
        """Scores with ties broken, so that they are Gaussian whatever the values are."""
        return np.asarray(ndtri(self._broken))

    def evidence(self, start: int, *, with_shape: bool) -> Evidence:
        """Test the points from `start` on against those before."""
        of_mean = split_evidence(self.scores, start)
        # Each side's own mean is taken out, or a change of level would count twice.
        before, after = self.scores[:start], self.scores[start:]
        squares = np.concatenate([before - before.mean(), after - after.mean()]) ** 2
        of_size = min(split_evidence(squares, start), split_evidence(self.scores**2, start))
        of_size *= 1 - 1 / min(len(before), len(after))
        shape = n = 0.0
        if with_shape and min(len(before), len(after)) >= FEWEST_FOR_SHAPE:
            shorter = self.untied[start:] if len(after) <= len(before) else self.untied[:start]
            # The shorter side is part of the pool, which draws the two together.
            shape, n = _shape_term(shorter), len(shorter) / (1 - len(shorter) / len(self.scores))
        return Evidence(of_mean, of_size, *term_evidence(of_mean, of_size, shape, n))

    def looks_wider(self, start: int) -> bool:
        """Whether a wider spread explains the last points better than a step at `start` does.

        Once the spread has grown, a few points in a row on one side are no surprise.
        """
        counts = np.arange(1, len(self.scores) + 1)
        variances = np.maximum((self.scores[::-1] ** 2).cumsum() / counts, 1)
        n = len(self.scores) - start
        of_spread = counts * (variances - 1 - np.log(variances))
        return bool(of_spread[n - 1 :].max() > n * self.scores[start:].mean() ** 2)

    def best_split(self) -> int:
        """The most likely start of a new mean and variance."""
        n = len(self.scores)
        starts = np.arange(SHORTEST_RUN, n - SHORTEST_RUN + 1)
        sums, squares = self.scores.cumsum(), (self.scores**2).cumsum()
        total, total_squares = sums[starts - 1], squares[starts - 1]
        cost = _gaussian_cost(starts, total, total_squares)
        cost += _gaussian_cost(n - starts, sums[-1] - total, squares[-1] - total_squares)
        return int(starts[cost.argmin()])

    def best_histogram_split(self) -> tuple[int, Floats]:
        """The most likely start of a new histogram, and how much each point favours the new one."""
        n = len(self.scores)
        bins = (ndtr(self.scores) * SHAPE_BINS).astype(np.int64)
        before = np.eye(SHAPE_BINS)[bins].cumsum(axis=0)
        after = before[-1] - before
        lengths = np.arange(1.0, n + 1)
        likelihood = (xlogy(before, before) + xlogy(after, after)).sum(axis=1)
        likelihood -= xlogy(lengths, lengths) + xlogy(n - lengths, n - lengths)
        start = SHORTEST_RUN + int(likelihood[SHORTEST_RUN - 1 : n - SHORTEST_RUN].argmax())
        odds = (after[start - 1] + 1) / (before[start - 1] + 1)
        return start, np.log(odds)[bins]


def _gaussian_cost(count: Integers, total: Floats, squares: Floats) -> Floats:
    # One imagined point of unit variance keeps a few close scores from passing as a regime.
    variance = (squares - total**2 / count + 1) / count
    return np.asarray(count * np.log(variance + SMALLEST_VARIANCE), np.float64)


def _shape_term(scores: Floats) -> float:
    """2 (1 − ρ), where ρ correlates the sorted scores with the normal quantiles."""
    ordered = np.sort(scores) - scores.mean()
    quantiles = ndtri((np.arange(len(scores)) + 0.625) / (len(scores) + 0.25))
    return float(
        2 * (1 - ordered @ quantiles / np.sqrt(ordered @ ordered * (quantiles @ quantiles)))
    )
