"""The null law of GPW's projections taken together: from the table, or from fresh draws."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from shiftwatch._stats.inputs import Floats
from shiftwatch._stats.law import Law
from shiftwatch._stats.permutation import STACK_VALUES
from shiftwatch._stats.projection import Projector
from shiftwatch._stats.pvalues import any_of, level_of_each

# Scores this close are one value, reached by two orders of summation.
_TIE = 1e-9
# Tied data can give a projection one value in most draws; its scores are then on this scale.
_MIN_SCALE = 0.1
# The share of the draws, from the top, to which the tail is fitted.
_TAIL_SHARE = 0.05
_MIN_TAIL_DRAWS = 10


@dataclass(frozen=True)
class Calibrated:
    """For each projection, a p-value that allows for the others, and a threshold on log(W/σ²).

    `strongest` is the index of the projection that gives the test its p-value.
    """

    pvalues: list[float]
    log_thresholds: list[float]
    strongest: int


def by_table(log_ratios: Floats, law: Law, alpha: float) -> Calibrated:
    """Apply the paper's β rule, which is exact for independent projections."""
    count = len(log_ratios)
    return Calibrated(
        pvalues=[any_of(law.pvalue(ratio), count) for ratio in log_ratios.tolist()],
        log_thresholds=[law.log_threshold(level_of_each(alpha, count))] * count,
        strongest=int(log_ratios.argmax()),
    )


def by_draws(log_ratios: Floats, drawn: Floats, alpha: float) -> Calibrated:
    """Compare each projection with the largest score of each null draw (Westfall and Young).

    An estimated covariance makes its last eigenvectors look far more extreme than its first,
    so each projection is first put on a common scale. The observation counts as one more draw
    in that step, which keeps the test exact.
    """
    low, centre, high = np.quantile(np.vstack([log_ratios, drawn]), [0.25, 0.5, 0.75], axis=0)
    scale = np.maximum(high - low, _MIN_SCALE)
    scores = (log_ratios - centre) / scale
    law = DrawnLaw(((drawn - centre) / scale).max(axis=1))
    return Calibrated(
        pvalues=[law.pvalue(score) for score in scores.tolist()],
        log_thresholds=(centre + scale * law.threshold(alpha)).tolist(),
        strongest=int(scores.argmax()),
    )


class DrawnLaw:
    """A null law known by its draws: p = (count + 1)/(draws + 1).

    Past the largest draw, p goes on falling as (1 + excess/S)⁻ᵏ, where S = Σ (j + 1) gⱼ over
    the top k gaps gⱼ between draws. That is exact for an exponential tail of any rate. Scores
    are logarithms, whose tails are as a rule lighter, so it errs towards larger p-values.
    """

    def __init__(self, draws: Floats) -> None:
        self._falling = np.sort(draws)[::-1] + _TIE
        self._total = len(draws) + 1
        self._k = max(int(_TAIL_SHARE * len(draws)), _MIN_TAIL_DRAWS)
        excess = float(-np.diff(self._falling[: self._k + 1]) @ np.arange(2, self._k + 2))
        # Tied draws tell nothing of the tail's rate, so fall back on the scores' own scale.
        self._excess = excess if excess > self._k * _TIE else float(self._k)

    def pvalue(self, score: float) -> float:
        beyond = max(score - float(self._falling[0]), 0.0)
        count = int(np.count_nonzero(self._falling >= score))
        return (count + 1) / self._total * math.pow(1 + beyond / self._excess, -self._k)

    def threshold(self, alpha: float) -> float:
        """Return the score above which the p-value is at most `alpha`."""
        rejecting_counts = np.count_nonzero(np.arange(1, self._total) / self._total <= alpha)
        if rejecting_counts:
            return float(self._falling[rejecting_counts - 1])
        growth = math.pow(alpha * self._total, -1 / self._k)
        return float(self._falling[0]) + self._excess * (growth - 1)


def null_ratios(
    projector: Projector, pooled: Floats, n: int, draws: int, rng: np.random.Generator
) -> Floats:
    """Return log(W/σ²) along each projection, for `draws` pairs of samples under the null.

    With Σ known, the pairs are drawn from N(0, Σ). Otherwise they are random splits of the
    `pooled` points, of which the first n are x.
    """
    points, dim = pooled.shape
    if projector.covariance is None:
        draw = _permutations(pooled, rng)
    else:
        draw = _simulations(pooled, projector.covariance, rng)
    stack = max(STACK_VALUES // (points * (dim + len(projector.extra_directions))), 1)
    ratios = []
    for start in range(0, draws, stack):
        samples = draw(min(stack, draws - start))
        ratios.append(projector(samples[:, :n], samples[:, n:]).log_ratios())
    return np.concatenate(ratios)


def _permutations(pooled: Floats, rng: np.random.Generator) -> Callable[[int], Floats]:
    def draw(count: int) -> Floats:
        orders = rng.permuted(np.tile(np.arange(len(pooled)), (count, 1)), axis=1)
        return np.take(pooled, orders, axis=0)

    return draw


def _simulations(
    pooled: Floats, covariance: Floats, rng: np.random.Generator
) -> Callable[[int], Floats]:
    # With the seed alone, every call would share one set of draws and so one Monte Carlo error.
    # The order of the points varies them, and does not depend on their units.
    order = np.argsort(pooled[:, 0], kind="stable").astype("<i8")
    own = np.random.default_rng([int(rng.integers(2**63)), zlib.crc32(order.tobytes())])
    root = np.linalg.cholesky(covariance).T
    return lambda count: own.standard_normal((count, *pooled.shape)) @ root
