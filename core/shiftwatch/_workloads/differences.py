"""Measure how far a canary is from its baseline, taking the scrape as the unit.

Requests are not independent: a pause or a busy neighbour slows many at once, and for a while. So
the error of a difference comes from how the scrapes scatter, and from how each follows the last.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from shiftwatch._stream.arrays import Floats
from shiftwatch._workloads.buckets import Counts, added
from shiftwatch._workloads.distances import as_table, log_quantiles

_MOST_CORRELATION = 0.95
# Until the scrapes show otherwise, so many are assumed to scatter twice as much as chance would.
_PRIOR_SCRAPES, _PRIOR_INFLATION = 1, 4
_DRAWS = 999


class Scrapes(NamedTuple):
    """One side: for each scrape, the sum of some observations and their number.

    Attributes:
        replicas: The same two for each replica, of shape (k, 2).
    """

    totals: Floats
    counts: Floats
    replicas: Floats

    @property
    def size(self) -> float:
        return float(self.counts.sum())

    @property
    def mean(self) -> float:
        return float(self.totals.sum()) / self.size

    def latter_half(self) -> "Scrapes":
        first = int(self.counts.cumsum().searchsorted(self.size / 2))
        return self._replace(totals=self.totals[first:], counts=self.counts[first:])


class Estimate(NamedTuple):
    """The canary's mean less the baseline's, with its standard error and degrees of freedom.

    Attributes:
        chance_error: What the error would be if all observations were independent.
    """

    difference: float
    error: float
    freedom: float
    chance_error: float

    def pvalue(self, sign: int) -> float:
        """The chance of a difference as large on that side."""
        if not self.error:
            return float(sign * self.difference <= 0)
        return float(stdtr(self.freedom, -sign * self.difference / self.error))

    def margin(self, confidence: float) -> float:
        return float(stdtrit(self.freedom, confidence)) * self.error


def estimate(baseline: Scrapes, canary: Scrapes, variance: float, *, is_sparse: bool) -> Estimate:
    """`variance` is that of one observation. Both sides end with the same scrape.

    They are paired scrape by scrape, so that what slows both at once is no noise.
    """
    length = max(len(baseline.counts), len(canary.counts))
    residuals = _residuals(canary, length) - _residuals(baseline, length)
    used = int(min(np.count_nonzero(baseline.counts), np.count_nonzero(canary.counts)))
    chance = variance * (1 / baseline.size + 1 / canary.size)
    scatter, freedom = _variance_of_sum(residuals, used, is_sparse)
    weight = _PRIOR_SCRAPES / (_PRIOR_SCRAPES + max(used - 1, 0) ** 2)
    scatter += weight * _PRIOR_INFLATION * chance
    of_pods = _variance_between(baseline, max(scatter / chance, 1) * variance if chance else 0)
    of_pods *= 1 / max(len(baseline.replicas), 1) + 1 / max(len(canary.replicas), 1)
    # As far as chance explains the scatter, its size is known and need not be estimated.
    total = max(scatter, chance) + of_pods
    unexplained = 1 - chance / total if total else 1.0
    freedom /= max(unexplained, 0.5) ** 2
    return Estimate(canary.mean - baseline.mean, math.sqrt(total), freedom, math.sqrt(chance))


def _residuals(side: Scrapes, length: int) -> Floats:
    """Each scrape's part in the error of the side's mean."""
    own = (side.totals - side.mean * side.counts) / side.size
    return np.concatenate([np.zeros(length - len(own)), own])


def _variance_of_sum(residuals: Floats, used: int, is_sparse: bool) -> tuple[float, float]:
    """With its degrees of freedom, if the residuals are an autoregression of order 1."""
    squares = float(residuals @ residuals)
    if used < 2 or not squares:
        return 0.0, max(used - 1, 1)
    correlation = float(residuals[1:] @ residuals[:-1]) / squares
    correlation += (1 + 3 * correlation) / used  # Kendall's correction of its bias
    if is_sparse:  # a few errors in neighbouring scrapes are no sign of it
        correlation -= 1 / math.sqrt(used)  # one standard error
    correlation = min(max(correlation, 0.0), _MOST_CORRELATION)
    inflation = (1 + correlation) / (1 - correlation)
    return squares * inflation * used / (used - 1), max((used - 1) / inflation, 1)


def _variance_between(baseline: Scrapes, variance: float) -> float:
    """How much identical replicas differ, beyond what their own noise explains."""
    totals, counts = baseline.replicas[baseline.replicas[:, 1] > 0].T
    if len(counts) < 3:
        return 0.0
    return max(float(np.var(totals / counts, ddof=1) - np.mean(variance / counts)), 0.0)


class Distance(NamedTuple):
    """Between two histograms, on the logarithm of time.

    Attributes:
        whole: The Wasserstein distance: the root of W = ∫ (Q_canary − Q_baseline)².
        slower: The same, over the shares at which the canary is the slower, and less what the
            noise of the two shapes adds to it.
        pvalue: The chance of the canary being as much slower if the two were alike.
    """

    whole: float
    slower: float
    pvalue: float


def distance(baseline: Counts, canary: Counts, of_mean: Estimate) -> Distance:
    """The null law of W is simulated from the pooled histogram, which may have any shape.

    Its draws are of independent requests. Each is then shifted by the rest of the mean's error.
    """
    gaps = log_quantiles(*as_table(canary)) - log_quantiles(*as_table(baseline))
    rng, (edges, pooled) = np.random.default_rng(0), as_table(added([baseline, canary]))
    first, second = (
        _drawn_quantiles(rng, edges, pooled, sum(each.values())) for each in (baseline, canary)
    )
    rest = math.sqrt(max(of_mean.error**2 - of_mean.chance_error**2, 0))
    null = second - first + rest * rng.standard_normal((_DRAWS, 1))
    null *= np.sqrt(of_mean.freedom / rng.chisquare(of_mean.freedom, (_DRAWS, 1)))
    slower, drawn = (np.sqrt(np.mean(np.maximum(each, 0) ** 2, axis=-1)) for each in (gaps, null))
    pvalue = (np.count_nonzero(drawn >= slower) + 1) / (_DRAWS + 1)
    of_shape = float(np.var(second - first, axis=1).mean())
    beyond_noise = math.sqrt(max(slower**2 - of_shape, 0))
    return Distance(math.sqrt(np.mean(gaps**2)), beyond_noise, float(pvalue))


def _drawn_quantiles(rng: np.random.Generator, edges: Floats, counts: Floats, n: float) -> Floats:
    draws = rng.multinomial(max(round(n), 1), counts / counts.sum(), _DRAWS)
    return log_quantiles(edges, draws.astype(np.float64))
