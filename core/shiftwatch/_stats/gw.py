"""The Gaussian Wasserstein (GW) two-sample test."""

import math

from numpy.typing import ArrayLike

from shiftwatch._errors import InputError
from shiftwatch._stats import doubts, inputs
from shiftwatch._stats.distance import Sample, decompose, squared_distance, total
from shiftwatch._stats.law import log
from shiftwatch._stats.null import estimated_sigma_law, known_sigma_law
from shiftwatch._stats.permutation import Calibration, Draws, recalibrated
from shiftwatch._stats.results import GWResult


def gw_test(
    x: ArrayLike,
    y: ArrayLike,
    sigma: float | None = None,
    alpha: float = 0.05,
    *,
    calibration: Calibration = "gaussian",
    draws: int = 999,
    seed: int = 0,
) -> GWResult:
    """Test whether `y` comes from the same Gaussian law as `x`.

    The statistic is W = ∫ (Q_x − Q_y)², the squared Wasserstein distance between the samples.
    It is strong on a change of mean or shape and on a rise in variance. It is weak on a fall
    in variance, for which there is `wft_test`.

    Args:
        x: The Gaussian reference sample, shape (n,), with n from 5 to 100,000.
        y: The sample under test, shape (m,), with m in the same range.
        sigma: The standard deviation of `x`'s law. Without it, it is estimated from `x`.
        alpha: The significance level.
        calibration: With ``"permutation"``, the p-value comes from random splits of the pooled
            points. It then holds for any law of independent points: skewed, heavy-tailed or tied.
        draws: The number of those splits.
        seed: Seeds them.

    Raises:
        InputError: A sample is constant, too small, not finite or of the wrong shape.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> rng = np.random.default_rng(0)
        >>> result = sw.gw_test(rng.normal(0, 1, 50), rng.normal(0, 2, 80))
        >>> result.reject, result.terms.size > result.terms.mean
        (True, True)

    Reference:
        Clément-Cottuz, Bérar and Gasso, "Two-sample test with Wasserstein distance on Gaussian
        samples based on a log-normal approximation".
    """
    first, second = two_samples(x, y)
    alpha = inputs.level(alpha)
    by = Draws.of(calibration, draws, seed)
    if by.is_permutation and sigma is not None:
        raise InputError("sigma", "is of no use to a permutation test; leave it out")
    law = fit = known_sigma_law(first.size, second.size)
    if sigma is None:
        law = estimated_sigma_law(first.size, second.size)
        sigma = estimate_sigma(first)
    else:
        sigma = inputs.standard_deviation(sigma)
    terms = decompose(first, second)
    log_ratio = log(total(terms)) - 2 * math.log(sigma)
    pvalue = law.pvalue(log_ratio)
    log_threshold = law.log_threshold(alpha)
    result = GWResult(
        method="gw",
        statistic=total(terms),
        pvalue=pvalue,
        alpha=alpha,
        reject=pvalue <= alpha,
        threshold=sigma**2 * math.exp(log_threshold),
        warnings=doubts.unfit_for_gw([first], second.size),
        lognormal_pvalue=fit.lognormal_pvalue(log_ratio),
        adjusted_level=fit.lognormal_pvalue(log_threshold),
        sigma=sigma,
        terms=terms,
    )
    return recalibrated(result, x, y, by, squared_distance)


def two_samples(x: ArrayLike, y: ArrayLike) -> tuple[Sample, Sample]:
    """Check and sort the samples of a one-dimensional test."""
    return Sample(inputs.sorted_sample("x", x)), Sample(inputs.sorted_sample("y", y))


def estimate_sigma(sample: Sample) -> float:
    """Return Gurland and Tripathi's nearly unbiased estimate of σ."""
    return sample.spread * math.sqrt(variance_correction(sample.size))


def variance_correction(n: int) -> float:
    """Return σ̂²/s²: their estimate divides the sum of squares by n − 3/2 + 1/(8(n − 1))."""
    return n / (n - 1.5 + 1 / (8 * (n - 1)))
