"""P-values with exact formulas: Student's t-test, the F-test, and rules that combine tests."""

import math

import numpy as np
from scipy.special import betainc, stdtr

from shiftwatch._stats.distance import effective_size
from shiftwatch._stats.inputs import SMALLEST, Floats


def t_pvalue(n: int, m: int, gap: Floats | float, squares: Floats | float) -> Floats:
    """Return Student's two-sided p-value, from the means' gap and the pooled sum of squares."""
    freedom = n + m - 2
    standard_error = np.sqrt(squares / (freedom * effective_size(n, m)))
    one_sided: Floats = stdtr(freedom, -np.abs(gap) / standard_error)
    return 2 * one_sided


def f_pvalue(n: int, m: int, squares_x: Floats | float, squares_y: Floats | float) -> Floats:
    """Return the F-test's two-sided p-value, from each sample's centred sum of squares."""
    a, b, squares = (n - 1) / 2, (m - 1) / 2, squares_x + squares_y
    # Each tail is computed from its own side, to keep its digits.
    tails = betainc(a, b, squares_x / squares), betainc(b, a, squares_y / squares)
    two_sided: Floats = np.minimum(2 * np.minimum(*tails), 1.0)
    return two_sided


def fisher_statistic(*pvalues: Floats | float) -> Floats:
    """Return −2 Σ log p."""
    statistic: Floats = np.abs(2 * np.log(np.maximum(np.array(pvalues), SMALLEST)).sum(axis=0))
    return statistic


def any_of(pvalue: float, tests: float) -> float:
    """Return 1 − (1 − p)ᵏ: the chance that one of k independent tests reaches `pvalue`."""
    return -math.expm1(tests * math.log1p(-pvalue)) if pvalue < 1 else 1.0


def level_of_each(alpha: float, tests: int) -> float:
    """Return the paper's β = 1 − (1 − α)^(1/k), at which k independent tests have level α."""
    return any_of(alpha, 1 / tests)
