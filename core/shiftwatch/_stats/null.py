"""The null law of each statistic, for samples of any sizes."""

import math
from functools import lru_cache

import numpy as np

from shiftwatch._stats import table
from shiftwatch._stats.distance import effective_size, exponential_misalignment, misalignment
from shiftwatch._stats.inputs import MAX_POINTS, MIN_POINTS, Floats, whole_number
from shiftwatch._stats.law import SCORES, Law

_CACHED_SIZES = 512


@lru_cache(maxsize=_CACHED_SIZES)
def known_sigma_law(n: int, m: int) -> Law:
    """Return the law of W/σ²."""
    return _gaussian_law("gw_known_sigma", n, m)


@lru_cache(maxsize=_CACHED_SIZES)
def estimated_sigma_law(n: int, m: int) -> Law:
    """Return the law of W/σ̂², where σ̂ comes from the sample of n points."""
    return _gaussian_law("gw_estimated_sigma", n, m)


@lru_cache(maxsize=_CACHED_SIZES)
def pooled_sigma_law(n: int, m: int) -> Law:
    """Return the law of W over the pooled variance of the t-test."""
    return _gaussian_law("gw_pooled_sigma", n, m)


@lru_cache(maxsize=_CACHED_SIZES)
def exponential_law(n: int, m: int) -> Law:
    """Return the law of W over the squared pooled mean, for exponential samples.

    An outlier in the smaller sample makes its tail, so it has a sharp crease at n = m. The table
    is therefore by the smaller size and its ratio to the larger.
    """
    n, m = sorted((n, m))
    interpolated = table.load("exponential_misalignment").at_column(n, n / m).item()
    jaggedness = effective_size(n, m) * exponential_misalignment(n, m) - interpolated
    return _distance_law(table.load("exponential").at_column(n, n / m), jaggedness, n, m)


@lru_cache(maxsize=_CACHED_SIZES)
def wft_law(n: int, m: int) -> Law:
    """Return the law of −2(log p_GW + log p_F + log p_t)."""
    return Law(table.load("wft").at_pair(n, m))


@lru_cache(maxsize=_CACHED_SIZES)
def normality_law(n: int) -> Law:
    """Return the law of W(a, ỹ). The table holds n²W, which hardly moves with n."""
    return Law(table.load("normality").at(n) - 2 * math.log(n))


@lru_cache(maxsize=_CACHED_SIZES)
def exponential_fit_law(n: int) -> Law:
    """Return the law of the distance from an exponential law. The table holds n times that."""
    return Law(table.load("exponential_fit").at(n) - math.log(n))


def gamma_fit_law(n: int, shape: float) -> Law:
    """Return the law of W(a, ỹ) for the normal scores under a fitted gamma law.

    Its log quantiles lie on a line against those of the normality test. The table holds that
    line, which tends to the identity as the shape grows.
    """
    intercept, slope = table.load("gamma_fit").at_column(n, math.log(shape))
    return Law(intercept + slope * table.load("normality").at(n) - 2 * math.log(n))


def _gaussian_law(name: str, n: int, m: int) -> Law:
    return _distance_law(table.load(name).at_pair(n, m), _jaggedness(n, m), n, m)


def _distance_law(log_quantiles: Floats, jaggedness: float, n: int, m: int) -> Law:
    """Put back what interpolation smooths away from the quantiles of W × the effective size."""
    # Misalignment adds to a large W and scales a small one, which must stay positive.
    median = np.interp(0.0, SCORES, log_quantiles)
    log_quantiles += jaggedness / np.exp(np.maximum(log_quantiles, median))
    return Law(log_quantiles - math.log(effective_size(n, m)))


@lru_cache(maxsize=_CACHED_SIZES)
def _jaggedness(n: int, m: int) -> float:
    """Return how far the misalignment of these sizes is from its interpolated value."""
    if n == m:
        return 0.0
    interpolated = table.load("misalignment").at_pair(n, m).item()
    return effective_size(n, m) * misalignment(n, m) - interpolated


def lognormal_parameters(n: int, m: int | None = None) -> tuple[float, float]:
    """Return the paper's (μₙ, τₙ): the mean and standard deviation of log(W/σ²) under the null.

    Args:
        n: The size of the first sample, from 5 to 100,000.
        m: The size of the second, if it differs.

    Example:
        >>> import shiftwatch as sw
        >>> mu, tau = sw.lognormal_parameters(50)
        >>> round(mu, 1), round(tau, 1)
        (-2.5, 0.6)
    """
    n = whole_number("n", n, MIN_POINTS, MAX_POINTS)
    m = n if m is None else whole_number("m", m, MIN_POINTS, MAX_POINTS)
    return known_sigma_law(n, m).lognormal_parameters
