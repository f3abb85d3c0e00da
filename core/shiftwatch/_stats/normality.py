"""The Wasserstein test of normality, which is the Shapiro–Wilk test seen as a distance."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from shiftwatch._stats import inputs
from shiftwatch._stats.distance import Sample, normal_order_statistics, squared_distance
from shiftwatch._stats.inputs import SMALLEST, Floats
from shiftwatch._stats.law import log
from shiftwatch._stats.null import normality_law
from shiftwatch._stats.results import NormalityResult

# Royston (1992): corrections to the last two coefficients, as polynomials in 1/√n.
_END_CORRECTIONS = (
    (0.0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056),
    (0.0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
)


def normality_test(x: ArrayLike, alpha: float = 0.05) -> NormalityResult:
    """Test whether a sample is Gaussian, with any mean and variance.

    The statistic is W(a, ỹ), between the Shapiro–Wilk coefficients a and the sample, centred
    and scaled to norm 1. The Shapiro–Wilk statistic is (1 − nW/2)².

    Args:
        x: The sample, shape (n,), with n from 5 to 100,000.
        alpha: The significance level.

    Raises:
        InputError: The sample is constant, too small, not finite or of the wrong shape.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> rng = np.random.default_rng(0)
        >>> sw.normality_test(rng.normal(size=100)).reject
        False
        >>> sw.normality_test(rng.exponential(size=100)).reject
        True
    """
    sample = Sample(inputs.sorted_sample("x", x))
    alpha = inputs.level(alpha)
    n = sample.size
    law = normality_law(n)
    statistic = _distance_of(sample)
    pvalue = law.pvalue(log(statistic))
    threshold = math.exp(law.log_threshold(alpha))
    return NormalityResult(
        method="normality",
        statistic=statistic,
        pvalue=pvalue,
        alpha=alpha,
        reject=pvalue <= alpha,
        threshold=threshold,
        warnings=(),
        lognormal_pvalue=law.lognormal_pvalue(log(statistic)),
        shapiro_w=_shapiro_w(n, statistic),
        shapiro_threshold=_shapiro_w(n, threshold),
        lognormal_shapiro_threshold=_shapiro_w(n, math.exp(law.lognormal_log_threshold(alpha))),
    )


def normality_pvalue(sample: Sample) -> float:
    """Return the p-value of the normality test."""
    return normality_law(sample.size).pvalue(log(_distance_of(sample)))


def _distance_of(sample: Sample) -> float:
    unit = sample.shape / math.sqrt(sample.size)
    return float(squared_distance(shapiro_coefficients(sample.size), unit))


def distance_from_normal(ordered: Floats) -> Floats:
    """Return W(a, ỹ) for sorted samples of shape (..., n), whose means are not far from zero."""
    n = ordered.shape[-1]
    centred = ordered - ordered.sum(axis=-1, keepdims=True) / n
    norms = np.maximum(np.sqrt(np.vecdot(centred, centred)), SMALLEST)
    return squared_distance(shapiro_coefficients(n), centred / norms[..., np.newaxis])


def _shapiro_w(n: int, distance: float) -> float:
    return max(1 - n * distance / 2, 0.0) ** 2


@lru_cache(maxsize=16)
def shapiro_coefficients(n: int) -> Floats:
    """Return Royston's approximation to a = V⁻¹m / ‖V⁻¹m‖, rising and of norm 1."""
    a = normal_order_statistics(n)
    a /= np.linalg.norm(a)
    ends = 1 if n <= 5 else 2
    for i in range(ends):
        a[-1 - i] += polyval(n**-0.5, _END_CORRECTIONS[i])
        a[i] = -a[-1 - i]
    middle = a[ends:-ends]
    middle *= math.sqrt((1 - 2 * a[:ends] @ a[:ends]) / (middle @ middle))
    return a
