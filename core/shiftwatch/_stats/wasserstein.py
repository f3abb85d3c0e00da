"""The Wasserstein two-sample test for exponential, log-normal and gamma baselines."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._stats import doubts, families, inputs
from shiftwatch._stats.distance import Sample, decompose, squared_distance, total
from shiftwatch._stats.families import Family, FamilyName
from shiftwatch._stats.fit import judge_fit
from shiftwatch._stats.inputs import Floats
from shiftwatch._stats.law import log
from shiftwatch._stats.permutation import Draws, recalibrated
from shiftwatch._stats.results import WassersteinResult

# How far below the least point a floor is sought, in units of the distance to a middle point.
_FLOOR_GAPS = np.geomspace(1e-6, 1e2, 25)
# More points than this hardly move the floor, and each is fitted once for every gap.
_FLOOR_POINTS = 1_000


def wasserstein_test(
    x: ArrayLike,
    y: ArrayLike,
    family: FamilyName,
    alpha: float = 0.05,
    *,
    calibration: Literal["table", "permutation"] = "table",
    draws: int = 999,
    seed: int = 0,
) -> WassersteinResult:
    """Test whether `y` comes from the same exponential, log-normal or gamma law as `x`.

    One law of the family is fitted to both samples together. The statistic is W = ∫ (Q_x − Q_y)²:
    between the points for ``"exponential"``, their logarithms for ``"lognormal"``, and their
    normal scores under the fitted law for ``"gamma"``.

    Args:
        x: The reference sample, shape (n,), with n from 5 to 100,000.
        y: The sample under test, shape (m,), with m in the same range.
        family: ``"exponential"``, ``"lognormal"`` or ``"gamma"``. Values must be positive, though
            exponential ones may be zero.
        alpha: The significance level.
        calibration: With ``"permutation"``, the p-value comes from random splits of the pooled
            points, and holds for any law of independent points. The fitted law then starts at a
            fitted floor and not at zero, as timings with a fixed cost do, so any value is allowed.
        draws: The number of those splits.
        seed: Seeds them.

    Raises:
        InputError: The family is unknown or does not allow a value, or a sample is constant, too
            small, not finite or of the wrong shape.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> x, same, y = np.random.default_rng(0).lognormal(size=(3, 50))
        >>> sw.wasserstein_test(x, same, family="lognormal").reject
        False
        >>> sw.wasserstein_test(x, y + 0.5, family="lognormal").reject
        True
    """
    laws, alpha = families.named(family), inputs.level(alpha)
    by = Draws.of(calibration, draws, seed, default="table")
    if by.is_permutation:
        x, y = inputs.flat_sample("x", x), inputs.flat_sample("y", y)
        pooled, floor = _above_floor(laws, np.concatenate([x, y]))
    else:
        advice = '; calibration="permutation" takes any values'
        x, y = laws.sample("x", x, advice), laws.sample("y", y, advice)
        pooled, floor = np.concatenate([x, y]), 0.0
    n, m, fit = len(x), len(y), laws.fit(pooled)
    first, second = fit.scores[:n], fit.scores[n:]
    terms = decompose(Sample(np.sort(first)), Sample(np.sort(second)))
    variance, law = float(laws.variance(first, second)), laws.two_sample_law(n, m)
    log_ratio = log(total(terms)) - math.log(variance)
    pvalue, log_threshold = law.pvalue(log_ratio), law.log_threshold(alpha)
    result = WassersteinResult(
        method="wasserstein",
        statistic=total(terms),
        pvalue=pvalue,
        alpha=alpha,
        reject=pvalue <= alpha,
        threshold=variance * math.exp(log_threshold),
        warnings=() if by.is_permutation else _doubts(laws, x, fit.scores, alpha),
        lognormal_pvalue=law.lognormal_pvalue(log_ratio),
        adjusted_level=law.lognormal_pvalue(log_threshold),
        sigma=math.sqrt(variance),
        terms=terms,
        family=laws.name,
        parameters=fit.plain_parameters() | {"floor": floor},
    )
    return recalibrated(result, first, second, by, squared_distance)


def _above_floor(family: Family, pooled: Floats) -> tuple[Floats, float]:
    """Return the points' heights above the floor from which the family fits best, and that floor.

    It ignores which sample a point is from, so a permutation test stays exact.
    """
    least = pooled.min()
    heights = np.sort(pooled - least)
    distinct = np.unique(heights)
    gaps = _FLOOR_GAPS * max(distinct[len(distinct) // 2], inputs.TINY)
    ranks = np.linspace(0, len(heights) - 1, min(len(heights), _FLOOR_POINTS)).round().astype(int)
    distances = family.fit_distance(family.fit(heights[ranks] + gaps[:, np.newaxis]).scores)
    gap = gaps[distances.argmin()]
    return pooled - least + gap, float(least - gap)


def _doubts(family: Family, x: Floats, scores: Floats, alpha: float) -> doubts.Warnings:
    """Check what the tables assume. `scores` are those of both samples, with x's first."""
    misfit = doubts.not_of_family(family.name, judge_fit(family, x, alpha).pvalue)
    return misfit or doubts.ties_spoil_distance(scores, len(x))
