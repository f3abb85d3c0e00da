"""Tests that combine the p-values of the t-test, the F-test and GW: FTMIN, FTFISH and WFT."""

import math

from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri

from shiftwatch._stats import doubts, inputs
from shiftwatch._stats.distance import Sample, decompose, total
from shiftwatch._stats.gw import estimate_sigma, two_samples
from shiftwatch._stats.law import log
from shiftwatch._stats.null import known_sigma_law, wft_law
from shiftwatch._stats.pvalues import any_of, f_pvalue, fisher_statistic, level_of_each, t_pvalue
from shiftwatch._stats.results import FTResult, WFTResult


def ftmin_test(x: ArrayLike, y: ArrayLike, alpha: float = 0.05) -> FTResult:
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
    alpha = inputs.level(alpha)
    p_t, p_f = _t_and_f(first, second)
    statistic = min(p_t, p_f)
    pvalue = any_of(statistic, 2)
    return FTResult(
        method="ftmin",
        statistic=statistic,
        pvalue=pvalue,
        alpha=alpha,
        reject=pvalue <= alpha,
        threshold=level_of_each(alpha, 2),
        warnings=doubts.not_gaussian(first),
        t_pvalue=p_t,
        f_pvalue=p_f,
    )


def ftfish_test(x: ArrayLike, y: ArrayLike, alpha: float = 0.05) -> FTResult:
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
    alpha = inputs.level(alpha)
    p_t, p_f = _t_and_f(first, second)
    statistic = float(fisher_statistic(p_t, p_f))
    pvalue = float(chdtrc(4, statistic))
    return FTResult(
        method="ftfish",
        statistic=statistic,
        pvalue=pvalue,
        alpha=alpha,
        reject=pvalue <= alpha,
        threshold=float(chdtri(4, alpha)),
        warnings=doubts.not_gaussian(first),
        t_pvalue=p_t,
        f_pvalue=p_f,
    )


def wft_test(x: ArrayLike, y: ArrayLike, alpha: float = 0.05) -> WFTResult:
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
    alpha = inputs.level(alpha)
    terms = decompose(first, second)
    log_ratio = log(total(terms)) - 2 * math.log(estimate_sigma(first))
    p_gw = known_sigma_law(first.size, second.size).lognormal_pvalue(log_ratio)
    p_t, p_f = _t_and_f(first, second)
    statistic = float(fisher_statistic(p_gw, p_t, p_f))
    law = wft_law(first.size, second.size)
    pvalue = law.pvalue(log(statistic))
    threshold = math.exp(law.log_threshold(alpha))
    return WFTResult(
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


def _t_and_f(x: Sample, y: Sample) -> tuple[float, float]:
    sums = x.size * x.spread**2, y.size * y.spread**2
    p_t = t_pvalue(x.size, y.size, x.mean - y.mean, sums[0] + sums[1])
    return float(p_t), float(f_pvalue(x.size, y.size, *sums))
