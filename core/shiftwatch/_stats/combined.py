"""Tests that combine the p-values of the t-test, the F-test and GW: FTMIN, FTFISH and WFT."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri, ndtr

from shiftwatch._stats import doubts, inputs
from shiftwatch._stats.distance import Sample, decompose, squared_distance, total
from shiftwatch._stats.gw import estimate_sigma, two_samples, variance_correction
from shiftwatch._stats.inputs import SMALLEST, Floats
from shiftwatch._stats.law import log
from shiftwatch._stats.null import known_sigma_law, wft_law
from shiftwatch._stats.permutation import Calibration, Draws, recalibrated
from shiftwatch._stats.pvalues import any_of, f_pvalue, fisher_statistic, level_of_each, t_pvalue
from shiftwatch._stats.results import FTResult, WFTResult


def ftmin_test(
    x: ArrayLike,
    y: ArrayLike,
    alpha: float = 0.05,
    *,
    calibration: Calibration = "gaussian",
    draws: int = 999,
    seed: int = 0,
) -> FTResult:
    """Test two Gaussian samples for equal means and variances, by min(p_t, p_F).

    It is at its best when only one of the two differs. Small statistics reject. The arguments
    and errors are those of `gw_test`.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> rng = np.random.default_rng(0)
        >>> sw.ftmin_test(rng.normal(0, 1, 50), rng.normal(1, 1, 50)).reject
        True
    """
    first, second = two_samples(x, y)
    alpha, by = inputs.level(alpha), Draws.of(calibration, draws, seed)
    p_t, p_f = _t_and_f(first, second)
    statistic = min(p_t, p_f)
    pvalue = any_of(statistic, 2)
    result = FTResult(
        method="ftmin",
        statistic=statistic,
        pvalue=pvalue,
        alpha=alpha,
        reject=pvalue <= alpha,
        threshold=level_of_each(alpha, 2),
        warnings=doubts.not_gaussian(first),
        t_pvalue=p_t,
        f_pvalue=p_f,
        calibration="formula",
    )
    return recalibrated(result, x, y, by, _ftmin_of_stacks, small_rejects=True)


def ftfish_test(
    x: ArrayLike,
    y: ArrayLike,
    alpha: float = 0.05,
    *,
    calibration: Calibration = "gaussian",
    draws: int = 999,
    seed: int = 0,
) -> FTResult:
    """Test two Gaussian samples for equal means and variances, by −2(log p_t + log p_F).

    The statistic is χ²₄ under the null. It is at its best when both differ. The arguments and
    errors are those of `gw_test`.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> rng = np.random.default_rng(0)
        >>> sw.ftfish_test(rng.normal(0, 1, 50), rng.normal(1, 2, 50)).reject
        True
    """
    first, second = two_samples(x, y)
    alpha, by = inputs.level(alpha), Draws.of(calibration, draws, seed)
    p_t, p_f = _t_and_f(first, second)
    statistic = float(fisher_statistic(p_t, p_f))
    pvalue = float(chdtrc(4, statistic))
    result = FTResult(
        method="ftfish",
        statistic=statistic,
        pvalue=pvalue,
        alpha=alpha,
        reject=pvalue <= alpha,
        threshold=float(chdtri(4, alpha)),
        warnings=doubts.not_gaussian(first),
        t_pvalue=p_t,
        f_pvalue=p_f,
        calibration="formula",
    )
    return recalibrated(result, x, y, by, _ftfish_of_stacks)


def wft_test(
    x: ArrayLike,
    y: ArrayLike,
    alpha: float = 0.05,
    *,
    calibration: Calibration = "gaussian",
    draws: int = 999,
    seed: int = 0,
) -> WFTResult:
    """Test whether `y` comes from the same Gaussian law as `x`, by GW, F and t together.

    The statistic is −2(log p_GW + log p_F + log p_t), with σ estimated. Unlike GW alone, it
    sees a fall in variance. The three tests are dependent, so its law is simulated and not
    χ²₆. The arguments and errors are those of `gw_test`.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> rng = np.random.default_rng(0)
        >>> sw.wft_test(rng.normal(0, 1, 50), rng.normal(0, 0.4, 50)).reject
        True
    """
    first, second = two_samples(x, y)
    alpha, by = inputs.level(alpha), Draws.of(calibration, draws, seed)
    terms = decompose(first, second)
    log_ratio = log(total(terms)) - 2 * math.log(estimate_sigma(first))
    p_gw = known_sigma_law(first.size, second.size).lognormal_pvalue(log_ratio)
    p_t, p_f = _t_and_f(first, second)
    statistic = float(fisher_statistic(p_gw, p_t, p_f))
    law = wft_law(first.size, second.size)
    pvalue = law.pvalue(log(statistic))
    threshold = math.exp(law.log_threshold(alpha))
    result = WFTResult(
        method="wft",
        statistic=statistic,
        pvalue=pvalue,
        alpha=alpha,
        reject=pvalue <= alpha,
        threshold=threshold,
        warnings=doubts.unfit_for_gw([first], second.size),
        t_pvalue=p_t,
        f_pvalue=p_f,
        lognormal_pvalue=p_gw,
        nominal_pvalue=float(chdtrc(6, statistic)),
        adjusted_level=float(chdtrc(6, threshold)),
        terms=terms,
    )
    return recalibrated(result, x, y, by, _wft_of_stacks)


def _t_and_f(x: Sample, y: Sample) -> tuple[float, float]:
    sums = x.size * x.spread**2, y.size * y.spread**2
    p_t = t_pvalue(x.size, y.size, x.mean - y.mean, sums[0] + sums[1])
    return float(p_t), float(f_pvalue(x.size, y.size, *sums))


def _t_and_f_of_stacks(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    n, m = x.shape[1], y.shape[1]
    # A split of tied points can leave a sample constant.
    sums = np.maximum(n * x.var(axis=1), SMALLEST), np.maximum(m * y.var(axis=1), SMALLEST)
    with np.errstate(over="ignore"):
        p_t = t_pvalue(n, m, x.mean(axis=1) - y.mean(axis=1), sums[0] + sums[1])
    return p_t, f_pvalue(n, m, *sums)


def _ftmin_of_stacks(x: Floats, y: Floats) -> Floats:
    return np.asarray(np.minimum(*_t_and_f_of_stacks(x, y)))


def _ftfish_of_stacks(x: Floats, y: Floats) -> Floats:
    return fisher_statistic(*_t_and_f_of_stacks(x, y))


def _wft_of_stacks(x: Floats, y: Floats) -> Floats:
    n, m = x.shape[1], y.shape[1]
    parts = np.maximum([squared_distance(x, y), x.var(axis=1) * variance_correction(n)], SMALLEST)
    mu, tau = known_sigma_law(n, m).lognormal_parameters
    p_gw = ndtr((mu - np.log(parts[0]) + np.log(parts[1])) / tau)
    return fisher_statistic(p_gw, *_t_and_f_of_stacks(x, y))
