"""Null quantiles of W over the squared pooled mean, for two exponential samples.

In a sorted Exp(1) sample, the j-th gap from the top is Eⱼ/j, with independent Eⱼ ~ Exp(1) (Rényi).
So the sample's sum is Σ Eⱼ, and W is a quadratic form in the Eⱼ of both samples. Gaps far from
the top are drawn in blocks, at a cost that grows as log n. Importance sampling stretches the top
gaps of either sample, which is how a large W comes about.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, logsumexp, ndtri
from scipy.stats import qmc

from shiftwatch._stats.distance import effective_size
from shiftwatch._stats.inputs import Floats
from tables.two_sample import chi_square, log_quantiles

Indices = NDArray[np.int64]

# The smaller size over the larger. The law is level below the first, and turns fastest near 1.
SIZE_RATIOS = (0.001, 0.03, 0.1, 0.2, 0.34, 0.5, 0.63, 0.75, 0.88, 1.0)
DRAWS = 2**18
# A block is at most this share of its distance from the top.
BLOCK_GROWTH = 0.25
# Enough blocks for the largest sample, of 10⁸ points.
MAX_BLOCKS = 90
# The pair (k, θ) draws Eⱼ at the rate 1 − θk/max(j, k): its top k gaps are stretched by 1/(1 − θ).
STRETCHES = ((1, 0.75), (1, 0.93), (1, 0.99), (2, 0.88), (4, 0.75))
# The draws fall into equal parts: one for each stretch of each sample, and the rest plain.
PARTS = 16
METHOD = "Scrambled Sobol importance sampling of the gaps between sorted points, in blocks."


def _block_edges(n: float) -> Indices:
    """Return the edges of the blocks: block b holds the gaps j with edge b < j ≤ edge b + 1."""
    edges = [0]
    while edges[-1] < n and len(edges) <= MAX_BLOCKS:
        edges.append(min(edges[-1] + max(int(BLOCK_GROWTH * edges[-1]), 1), n))
    return np.array(edges)


@dataclass(frozen=True)
class Design:
    """Quasi-random draws. All sizes share them, which keeps the table smooth.

    Attributes:
        scores: Shape (2, blocks, draws): for each sample, the normal score of each block's ΣEⱼ.
        sums: Those sums, for blocks that are not cut short by the end of the sample.
    """

    scores: NDArray[np.float32]
    sums: NDArray[np.float32]

    @classmethod
    def draw(cls, rng: np.random.Generator, draws: int = DRAWS) -> "Design":
        sobol = qmc.Sobol(2 * MAX_BLOCKS, bits=52, seed=rng)
        parts = [ndtri(sobol.random(draws // PARTS)).astype(np.float32) for _ in range(PARTS)]
        scores = np.concatenate(parts).reshape(draws, MAX_BLOCKS, 2).T.copy()
        sums = np.empty_like(scores)
        for block, length in enumerate(np.diff(_block_edges(np.inf))):
            sums[:, block] = chi_square(2 * length, scores[:, block].astype(float)) / 2
        return cls(scores, sums)

    def block_sums(self, sample: int, edges: Indices, draws: slice) -> Floats:
        """Return ΣEⱼ over each block of one sample, in shape (blocks, draws)."""
        last = len(edges) - 2
        sums = self.sums[sample, : last + 1, draws].astype(float)
        scores = self.scores[sample, last, draws].astype(float)
        sums[last] = chi_square(2 * (edges[-1] - edges[-2]), scores) / 2
        return sums


class Distance:
    """nm/(n + m) × W over the squared pooled mean, from the block sums of n ≤ m points.

    The j-th gap adds Eⱼ/j to the top j/n of a quantile function. So the inner product of two such
    steps is min(j/n, k/m)/(jk), and that of two blocks is its mean over them.
    """

    def __init__(self, n: int, m: int) -> None:
        self.n, self.m = n, m
        self.edges = x, y = _block_edges(n), _block_edges(m)
        self.lengths = np.concatenate([np.diff(x), np.diff(y)])
        across = _products_across(x, y)
        form = np.block([[_products_within(x), -across], [-across.T, _products_within(y)]])
        self._form = effective_size(n, m) * form
        # Blocks hide how the Eⱼ within them vary. What that adds to W is put back as its mean.
        variance = sum((digamma(size + 1) - digamma(1)) / size for size in (n, m))
        self._hidden = effective_size(n, m) * variance - self.lengths @ np.diag(self._form)
        self.misalignment = float(self.lengths @ self._form @ self.lengths)

    def __call__(self, sums: Floats) -> Floats:
        mean = sums.sum(axis=0) / (self.n + self.m)
        return np.einsum("bd,bd->d", sums, self._form @ sums) / mean**2 + self._hidden


def _products_within(edges: Indices) -> Floats:
    """Return the inner products between the blocks of one sample."""
    lengths, harmonic = np.diff(edges), np.diff(digamma(edges + 1))
    blocks = np.arange(len(lengths))
    products = (harmonic / lengths)[np.maximum.outer(blocks, blocks)]
    products[blocks, blocks] = (2 * lengths - (2 * edges[:-1] + 1) * harmonic) / lengths**2
    return products / edges[-1]


def _products_across(x: Indices, y: Indices) -> Floats:
    """Return the inner products between the blocks of two samples, of which x is the smaller."""
    n, m = x[-1], y[-1]
    j = np.arange(1, n + 1)[:, np.newaxis]
    # In each block of y, the steps up to this one are no wider than the j-th of x.
    narrower = np.clip(j * m // n, y[:-1], y[1:])
    sums = (narrower - y[:-1]) / (j * m) + (digamma(y[1:] + 1) - digamma(narrower + 1)) / n
    return np.add.reduceat(sums, x[:-1]) / np.outer(np.diff(x), np.diff(y))


def _rates(distance: Distance) -> Floats:
    """Return the rate of each block's Eⱼ in each part of the draws, in shape (PARTS, blocks)."""
    x, y = (edges[1:] for edges in distance.edges)
    rates = np.ones((PARTS, len(x) + len(y)))
    for part, (k, theta) in enumerate(STRETCHES):
        rates[2 * part, : len(x)] -= theta * k / np.maximum(x, k)
        rates[2 * part + 1, len(x) :] -= theta * k / np.maximum(y, k)
    return rates


def simulate(distance: Distance, design: Design) -> Floats:
    """Return the log quantiles of the statistic at each of SCORES."""
    rates, size = _rates(distance), design.sums.shape[-1] // PARTS
    log_constants = (np.log(rates) @ distance.lengths)[:, np.newaxis]
    statistics, weights = [], []
    for part, rate in enumerate(rates):
        draws = slice(part * size, (part + 1) * size)
        samples = [design.block_sums(i, edges, draws) for i, edges in enumerate(distance.edges)]
        sums = np.concatenate(samples) / rate[:, np.newaxis]
        statistics.append(distance(sums))
        # The statistic ignores the scale, so weigh by the density of the sums over their total.
        mean_rates = rates @ sums / sums.sum(axis=0)
        log_densities = log_constants - (distance.n + distance.m) * np.log(mean_rates)
        weights.append(np.exp(-logsumexp(log_densities, axis=0)))
    chances = np.concatenate(weights)
    return log_quantiles(np.concatenate(statistics), chances / chances.sum())
