"""The null law of each statistic, for Gaussian samples of any sizes."""

import math
from functools import lru_cache

import numpy as np

from shiftwatch._stats import table
from shiftwatch._stats.distance import effective_size, misalignment
from shiftwatch._stats.inputs import MAX_POINTS, MIN_POINTS, whole_number
from shiftwatch._stats.law import SCORES, Law

_CACHED_SIZES = 512


@lru_cache(maxsize=_CACHED_SIZES)
def known_sigma_law(n: int, m: int) -> Law:
    """Return the law of W/σ²."""
    return _distance_law("gw_known_sigma", n, m)


@lru_cache(maxsize=_CACHED_SIZES)
def estimated_sigma_law(n: int, m: int) -> Law:
    """Return the law of W/σ̂², where σ̂ comes from the sample of n points."""
    return _distance_law("gw_estimated_sigma", n, m)


@lru_cache(maxsize=_CACHED_SIZES)
def wft_law(n: int, m: int) -> Law:
    """Return the law of −2(log p_GW + log p_F + log p_t)."""
    return Law(table.load("wft").at_pair(n, m))


@lru_cache(maxsize=_CACHED_SIZES)
def normality_law(n: int) -> Law:
    """Return the law of W(a, ỹ). The table holds n²W, which hardly moves with n."""
    return Law(table.load("normality").at(n) - 2 * math.log(n))


def _distance_law(name: str, n: int, m: int) -> Law:
    """Interpolate a table of W times the effective size, and put back what that smooths away."""
    log_quantiles = table.load(name).at_pair(n, m)
    # Misalignment adds to a large W and scales a small one, which must stay positive.
    median = np.interp(0.0, SCORES, log_quantiles)
    log_quantiles += _jaggedness(n, m) / np.exp(np.maximum(log_quantiles, median))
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
