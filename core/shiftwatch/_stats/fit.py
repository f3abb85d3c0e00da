"""The Wasserstein test of fit to an exponential, log-normal or gamma law."""

import math

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._stats import doubts, families, inputs
from shiftwatch._stats.families import Family, FamilyName
from shiftwatch._stats.inputs import Floats
from shiftwatch._stats.law import log
from shiftwatch._stats.results import FitResult


def fit_test(x: ArrayLike, family: FamilyName, alpha: float = 0.05) -> FitResult:
    """Test whether a sample comes from some law of a family, whatever its parameters.

    For ``"lognormal"`` and ``"gamma"``, the statistic is that of `normality_test`, on the normal
    scores of the points under the fitted law. For ``"exponential"`` it is W between the cube
    roots of x/mean(x) and their expected values.

    Args:
        x: The sample, shape (n,), with n from 5 to 100,000. Its values must be positive, though
            an exponential sample may hold zeros.
        family: ``"exponential"``, ``"lognormal"`` or ``"gamma"``.
        alpha: The significance level.

    Raises:
        InputError: The family is unknown or does not allow a value, or the sample is constant,
            too small, not finite or of the wrong shape.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> x = np.random.default_rng(0).gamma(3, 10, size=200)
        >>> sw.fit_test(x, "exponential").reject
        True
        >>> result = sw.fit_test(x, "gamma")
        >>> result.reject, round(result.parameters["shape"])
        (False, 3)
    """
    laws = families.named(family)
    return judge_fit(laws, laws.sample("x", x), inputs.level(alpha))


def judge_fit(family: Family, points: Floats, alpha: float) -> FitResult:
    """Run the test on checked arguments."""
    fit = family.fit(points)
    scores, parameters = np.sort(fit.scores), fit.plain_parameters()
    statistic = float(family.fit_distance(scores))
    law = family.fit_law(len(points), parameters)
    pvalue = law.pvalue(log(statistic))
    return FitResult(
        method="fit",
        statistic=statistic,
        pvalue=pvalue,
        alpha=alpha,
        reject=pvalue <= alpha,
        threshold=math.exp(law.log_threshold(alpha)),
        warnings=doubts.ties_spoil_fit(family.fit_scale(scores)),
        lognormal_pvalue=law.lognormal_pvalue(log(statistic)),
        family=family.name,
        parameters=parameters,
    )
