"""The tests' p-values for stacks of samples, which are too many to test one by one."""

from functools import cache

import numpy as np
from scipy.special import ndtr

from shiftwatch._stats import families
from shiftwatch._stats.distance import squared_distance
from shiftwatch._stats.inputs import Floats
from shiftwatch._stats.law import Law

_SCORES = np.arange(-4, 9, 0.25)
# Fitted shapes are rounded to this step in their logarithm, so that samples can share a law.
_SHAPE_STEP = 0.05
# Past this shape, the law of the test of fit no longer changes.
_MAX_SHAPE = 10


def two_sample_pvalues(name: str, pooled: Floats, n: int) -> Floats:
    """Return the p-value of `wasserstein_test` for each row, of which the first n points are x."""
    family = families.named(name)
    scores = family.fit(pooled).scores
    x, y = np.sort(scores[:, :n]), np.sort(scores[:, n:])
    law = family.two_sample_law(n, y.shape[1])
    return _pvalues(_log_thresholds(law), squared_distance(x, y) / family.variance(x, y))


def fit_pvalues(name: str, samples: Floats) -> Floats:
    """Return the p-value of `fit_test` for each row."""
    family = families.named(name)
    fit = family.fit(np.sort(samples))
    distances = family.fit_distance(fit.scores)
    shapes = np.minimum(fit.parameters.get("shape", np.ones((len(samples), 1))), _MAX_SHAPE)
    steps = np.round(np.log(shapes[:, 0]) / _SHAPE_STEP)
    pvalues = np.empty(len(samples))
    for step in np.unique(steps):
        thresholds = _fit_thresholds(name, samples.shape[1], np.exp(step * _SHAPE_STEP))
        pvalues[steps == step] = _pvalues(thresholds, distances[steps == step])
    return pvalues


@cache
def _fit_thresholds(name: str, n: int, shape: float) -> list[float]:
    return _log_thresholds(families.named(name).fit_law(n, {"shape": shape}))


def _log_thresholds(law: Law) -> list[float]:
    return [law.log_threshold(alpha) for alpha in ndtr(-_SCORES)]


def _pvalues(log_thresholds: list[float], statistics: Floats) -> Floats:
    return ndtr(-np.interp(np.log(statistics), log_thresholds, _SCORES))
