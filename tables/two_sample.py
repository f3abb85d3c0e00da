"""Null quantiles of the two-sample statistics.

In a Gaussian sample the mean, the sum of squares and the standardised shape are independent,
and the first two have known laws. So only the distance between shapes, 2(1 − ρ), is simulated
from whole samples. The rest is drawn by importance sampling, which reaches p = 1e-9 cheaply.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr, ndtri
from scipy.stats import qmc

from shiftwatch._stats.distance import effective_size, squared_distance
from shiftwatch._stats.gw import variance_correction
from shiftwatch._stats.inputs import SMALLEST, Floats
from shiftwatch._stats.law import SCORES, Law
from shiftwatch._stats.pvalues import f_pvalue, fisher_statistic, t_pvalue

DRAWS = 2**18
# Normal scores are drawn this many times too wide, so that z = 6 is met once in 120 draws.
WIDENING = 2.5
METHOD = (
    "Scrambled Sobol importance sampling of the gap between the means and of both sums of squares, "
    "joined to the shape distances of 2,000 to 60,000 simulated pairs of samples."
)
_CHUNK_VALUES = 1_000_000


@dataclass(frozen=True)
class Design:
    """Weighted quasi-random draws. All sizes share them, which keeps the tables smooth.

    Attributes:
        scores: Shape (3, draws): normal scores of the means' gap and of each sum of squares.
        shape_ranks: Uniform on (0, 1); they pick a shape distance by rank.
        weights: The chance that each draw stands for.
    """

    scores: Floats
    shape_ranks: Floats
    weights: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator, draws: int = DRAWS) -> "Design":
        uniform = qmc.Sobol(4, bits=52, seed=rng).random(draws).T
        # Only the size of the gap matters, so its score is drawn from the upper half.
        uniform[0] = (1 + uniform[0]) / 2
        scores = WIDENING * ndtri(uniform[:3])
        weights = np.exp(-0.5 * (1 - WIDENING**-2) * np.sum(scores**2, axis=0))
        return cls(scores, uniform[3], weights / weights.sum())


def log_quantiles(statistics: Floats, weights: Floats) -> Floats:
    """Return the log quantiles at each of SCORES, of draws whose weights add up to 1."""
    order = np.argsort(-statistics)
    pvalues = np.cumsum(weights[order]) - weights[order] / 2
    return np.log(np.interp(ndtr(-SCORES), pvalues, statistics[order]))


def shape_distances(n: int, m: int, rng: np.random.Generator) -> Floats:
    """Return sorted draws of the distance between standardised samples of n ≤ m points.

    A larger sample adds only n/m of the noise, so each is used about m/n times. It is first
    averaged over the n steps of the smaller one; what that loses is added back (Pythagoras).
    """
    pairs = int(np.clip(5e7 / n, 2_000, 60_000))
    uses = min(m // n, pairs // 100)
    chunk = max(_CHUNK_VALUES // max(m, n * uses), 1)
    distances = []
    for _ in range(math.ceil(pairs / (uses * chunk))):
        coarse = _step_means(_shapes((chunk, m), rng), n)
        lost = 1 - np.mean(coarse**2, axis=-1)
        distances.append(squared_distance(_shapes((uses, chunk, n), rng), coarse) + lost)
    return np.sort(np.concatenate(distances, axis=None))


def _shapes(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    samples = rng.standard_normal(shape)
    samples.sort()
    samples -= samples.mean(axis=-1, keepdims=True)
    samples /= np.sqrt(np.vecdot(samples, samples) / shape[-1])[..., np.newaxis]
    return samples


def _step_means(samples: Floats, n: int) -> Floats:
    """Return the mean of each row's quantile function over each of n equal steps."""
    m = samples.shape[-1]
    if m == n:
        return samples
    whole, part = np.divmod(np.arange(1, n + 1) * m - 1, n)
    integrals = np.cumsum(samples, axis=-1)[:, whole] - samples[:, whole] * (n - 1 - part) / n
    means: Floats = np.diff(integrals, prepend=0.0) * (n / m)
    return means


def chi_square(freedom: float, scores: Floats) -> Floats:
    """Map normal scores to χ² values, through a fine grid since the inverse is slow."""
    half = np.linspace(0, np.abs(scores).max(), 2_000)
    lower = np.maximum(gammaincinv(freedom / 2, ndtr(-half[:0:-1])), SMALLEST)
    upper = gammainccinv(freedom / 2, ndtr(-half))
    grid = np.concatenate([-half[:0:-1], half])
    return 2 * np.exp(np.interp(scores, grid, np.log(np.concatenate([lower, upper]))))


def simulate(n: int, m: int, shapes: Floats, design: Design) -> dict[tuple[str, int, int], Floats]:
    """Return the log quantiles of each table at the sizes (n, m) and (m, n).

    They are keyed by the table's name and the two sizes. The GW tables hold their statistic
    times the effective size.
    """
    size = effective_size(n, m)
    gap = design.scores[0] / math.sqrt(size)
    squares_x = chi_square(n - 1, design.scores[1])
    squares_y = chi_square(m - 1, design.scores[2])
    spread_x, spread_y = np.sqrt(squares_x / n), np.sqrt(squares_y / m)
    shape = shapes[(design.shape_ranks * len(shapes)).astype(int)]
    distance = gap**2 + (spread_x - spread_y) ** 2 + spread_x * spread_y * shape

    known = log_quantiles(distance, design.weights)
    mu, tau = Law(known).lognormal_parameters
    ftfish = fisher_statistic(
        t_pvalue(n, m, gap, squares_x + squares_y), f_pvalue(n, m, squares_x, squares_y)
    )
    pooled = log_quantiles(distance * size * (n + m - 2) / (squares_x + squares_y), design.weights)
    rows = {}
    for (first, second), spread in {(m, n): spread_y, (n, m): spread_x}.items():
        ratio = distance / (spread**2 * variance_correction(first))
        wft = ftfish + fisher_statistic(ndtr((mu - np.log(ratio)) / tau))
        rows["gw_known_sigma", first, second] = known + math.log(size)
        rows["gw_estimated_sigma", first, second] = log_quantiles(ratio * size, design.weights)
        rows["gw_pooled_sigma", first, second] = pooled
        rows["wft", first, second] = log_quantiles(wft, design.weights)
    return rows
