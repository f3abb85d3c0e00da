"""Null quantiles of the normality statistic.

The body of the law comes from plain draws, and the tail from subset simulation (Au and Beck,
2001): keep the most extreme quarter of the draws, move them by Markov steps that stay as
extreme, and repeat.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri

from shiftwatch._stats.inputs import Floats
from shiftwatch._stats.law import SCORES
from shiftwatch._stats.normality import shapiro_coefficients

DRAWS = 400_000
SURVIVORS = 4_000
# Each level has this many times fewer survivors than particles.
SPLIT = 4
MOVES_PER_PARTICLE = 3
# Gaps between the simulated ranks are at most this share of the distance to the nearer end.
THINNING = 0.06
METHOD = (
    f"Plain draws down to p = {SURVIVORS / DRAWS:g}, then subset simulation with "
    f"{SURVIVORS * SPLIT:,} particles a level. Past 68 points, order statistics are thinned "
    "towards the middle."
)
_CHUNK = 20_000
_TARGET_ACCEPTANCE = 0.4


class Statistic:
    """n²W(a, ỹ) as a function of independent N(0, 1) inputs, at a cost that grows as log n.

    Neighbouring order statistics move together, so only some ranks are drawn, from the gamma
    spacings between them, and each stands for those around it.
    """

    def __init__(self, n: int) -> None:
        self.n = n
        self.ranks = _thinned_ranks(n)
        self._gaps = np.diff(self.ranks, prepend=0, append=n + 1)
        self.weights = (self._gaps[:-1] + self._gaps[1:]) / (2 * n)
        coefficients = shapiro_coefficients(n)[self.ranks - 1]
        self._coefficients = coefficients / math.sqrt(self.weights @ coefficients**2)
        self.inputs = len(self._gaps)

    def __call__(self, normals: Floats) -> Floats:
        return self.distance(self.gaussian_points(normals))

    def gaussian_points(self, normals: Floats) -> Floats:
        """Return the order statistics of N(0, 1) samples, at `ranks`."""
        below, above = self.masses(normals)
        # Each point comes from its nearer tail: an outlier's probability would round to 1.
        return np.copysign(ndtri(np.minimum(below, above) / (below + above)), below - above)

    def distance(self, points: Floats) -> Floats:
        """Return n²W(a, ỹ), from the order statistics at `ranks`."""
        points = points - (points @ self.weights)[:, np.newaxis]
        covariance = points @ (self.weights * self._coefficients)
        correlation: Floats = covariance / np.sqrt(points**2 @ self.weights)
        return 2 * self.n * (1 - correlation)

    def masses(self, normals: Floats) -> tuple[Floats, Floats]:
        """Return the chance below and above each of `ranks`, times a factor for each sample."""
        spacings = self._spacings(normals)
        return np.cumsum(spacings, axis=1)[:, :-1], np.cumsum(spacings[:, ::-1], axis=1)[:, -2::-1]

    def _spacings(self, normals: Floats) -> Floats:
        """Return gamma variables: exact between neighbours, and else by Wilson and Hilferty."""
        ninth = 1 / (9 * self._gaps)
        root = np.maximum(1 - ninth + normals * np.sqrt(ninth), 1e-3)
        spacings: Floats = self._gaps * root * root * root
        single = self._gaps == 1
        spacings[:, single] = -log_ndtr(normals[:, single])
        return spacings


def _thinned_ranks(n: int) -> NDArray[np.int64]:
    lower = [1]
    while (rank := lower[-1] + max(int(THINNING * lower[-1]), 1)) <= (n + 1) / 2:
        lower.append(rank)
    return np.union1d(lower, n + 1 - np.array(lower))


def simulate(statistic: Statistic, rng: np.random.Generator) -> Floats:
    """Return the log quantiles of a statistic at each of SCORES."""
    pvalues = ndtr(-SCORES)
    values, survivors = _plain_draws(statistic, rng)
    quantiles = np.quantile(values, 1 - pvalues)
    reached, step = SURVIVORS / DRAWS, 0.5
    while reached > pvalues[-1]:
        floor = np.partition(values, -SURVIVORS - 1)[-SURVIVORS - 1]
        particles, values, step = _multiply(statistic, survivors, floor, step, rng)
        deeper = pvalues < reached
        quantiles[deeper] = np.quantile(values, 1 - pvalues[deeper] / reached)
        survivors = particles[_most_extreme(values)]
        reached /= SPLIT
    return np.log(quantiles)


def _most_extreme(values: Floats) -> NDArray[np.intp]:
    return np.argpartition(values, -SURVIVORS)[-SURVIVORS:]


def _plain_draws(statistic: Statistic, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the statistics of DRAWS samples, and the inputs of the most extreme."""
    values = []
    survivors, kept = np.empty((0, statistic.inputs)), np.empty(0)
    for _ in range(DRAWS // _CHUNK):
        normals = rng.standard_normal((_CHUNK, statistic.inputs))
        values.append(statistic(normals))
        candidates = np.concatenate([kept, values[-1]])
        best = _most_extreme(candidates)
        survivors, kept = np.concatenate([survivors, normals])[best], candidates[best]
    return np.concatenate(values), survivors


def _multiply(
    statistic: Statistic, survivors: Floats, floor: float, step: float, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Grow a chain above `floor` from each survivor; return particles, statistics and new step.

    The proposal √(1 − step²)·z + step·ε leaves N(0, I) as it is, so a move is accepted
    whenever it stays above the floor.
    """
    state, current = survivors.copy(), statistic(survivors)
    particles, values = [], []
    for _ in range(SPLIT):
        for _ in range(MOVES_PER_PARTICLE):
            proposal = math.sqrt(1 - step**2) * state + step * rng.standard_normal(state.shape)
            proposed = statistic(proposal)
            accepted = proposed >= floor
            state[accepted], current[accepted] = proposal[accepted], proposed[accepted]
            step = min(step * math.exp(accepted.mean() - _TARGET_ACCEPTANCE), 1.0)
        particles.append(state.copy())
        values.append(current.copy())
    return np.concatenate(particles), np.concatenate(values), step
