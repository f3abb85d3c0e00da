"""Reasons to doubt a test's answer. Each check returns its warning in a tuple, or an empty one."""

from collections.abc import Sequence

import numpy as np

from shiftwatch._stats.covariance import sample_covariance
from shiftwatch._stats.distance import Sample, effective_size
from shiftwatch._stats.inputs import Floats
from shiftwatch._stats.normality import normality_pvalue
from shiftwatch._stats.pvalues import any_of, f_pvalue

Warnings = tuple[str, ...]

# A check warns at this level, so that sound samples are seldom warned of.
CLEARLY = 1e-3
# Rounding to steps of h adds about h²/6 to W. Once nm/(n + m) × (h/σ)² reaches this, a test at
# the 5% level rejects about 7% of the time.
_COARSE = 3.0
# The same bound on n × (h/σ)², for a test of fit to n points.
_COARSE_FOR_FIT = 1.5
_REMEDY = 'calibration="permutation" holds for any law'


def unfit_for_gw(views: Sequence[Sample], m: int) -> Warnings:
    """Check what GW's tables assume of the first sample, when the second has m points."""
    return not_gaussian(*views) or _rounding(max(map(_step, views)), views[0].size, m)


def not_gaussian(*views: Sample) -> Warnings:
    """Check that the first sample is Gaussian, along each direction from which it is seen."""
    pvalue = any_of(min(map(normality_pvalue, views)), len(views))
    if pvalue > CLEARLY:
        return ()
    return (
        f"x is clearly not Gaussian (normality p-value {pvalue:.2g}), but this test assumes "
        f"that it is: its p-value may be far too small; {_REMEDY}",
    )


def _step(sample: Sample) -> float:
    """Return the usual gap between the values of a sample that has ties, in standard deviations."""
    gaps = sample.shape[1:] - sample.shape[:-1]
    return 0.0 if gaps.all() or not sample.spread else float(np.median(gaps[gaps > 0]))


def _rounding(step: float, n: int, m: int) -> Warnings:
    """Rounding inflates W well before the normality test can see it."""
    if effective_size(n, m) * step**2 < _COARSE:
        return ()
    return (
        f"x is not Gaussian but rounded, to steps of {step:.2g} standard deviations, so at these "
        f"sizes the p-value may be too small; {_REMEDY}, and FTMIN and FTFISH are not misled by "
        "rounding",
    )


def not_of_family(family: str, pvalue: float) -> Warnings:
    """Check the p-value of the first sample's fit to the family that a test assumes."""
    if pvalue > CLEARLY:
        return ()
    return (
        f"x is clearly not {family} (p-value of fit {pvalue:.2g}), but this test assumes that it "
        f"is: its p-value may be far too small; {_REMEDY}",
    )


def ties_spoil_distance(scores: Floats, n: int) -> Warnings:
    """Check the rounding of two samples, whose scores are pooled with the n of x first."""
    if effective_size(n, len(scores) - n) * _mean_square_step(scores) < _COARSE:
        return ()
    return (
        "the values are rounded so coarsely that at these sizes the p-value may be too small; "
        f"{_REMEDY}",
    )


def ties_spoil_fit(scores: Floats) -> Warnings:
    """Check the rounding of a sample whose fit is tested."""
    if len(scores) * _mean_square_step(scores) < _COARSE_FOR_FIT:
        return ()
    return ("x is rounded so coarsely that its ties alone may make the test reject",)


def _mean_square_step(scores: Floats) -> float:
    """Return the mean (h/σ)², where h is the step at a repeated value, and 0 at any other.

    A logarithm stretches the steps between small values, so no one step stands for them all.
    """
    values, counts = np.unique(scores, return_counts=True)
    if len(values) in (1, len(scores)):
        return 0.0
    return float((counts - 1) @ (np.gradient(values) / scores.std()) ** 2 / len(scores))


def resolution(alpha: float, draws: int) -> Warnings:
    """Check that the draws, if there are any, can reach `alpha`."""
    if not draws or alpha >= 1 / (draws + 1):
        return ()
    return (
        f"alpha is below 1/{draws + 1:,}, the resolution of {draws:,} draws, so the decision "
        "rests on an extrapolated tail; raise draws for an exact one",
    )


def circularity(x: Floats, known: Floats | None) -> Warnings:
    """Check that a covariance given as known was not estimated from the rows of `x`."""
    if known is None:
        return ()
    own, n = sample_covariance(x), len(x)
    if not any(np.allclose(own * share, known, rtol=1e-6, atol=0) for share in (1, 1 - 1 / n)):
        return ()
    return (
        "cov_x is the sample covariance of x, so the p-value may be far too small; "
        "leave cov_x out to have that allowed for",
    )


def hidden_scale(x: Floats, y: Floats) -> Warnings:
    """Check that trace normalisation did not erase a clear change of total variance.

    The F-test counts one dimension only. A total over several is steadier, so it warns less often.
    """
    n, m = len(x), len(y)
    trace_x, trace_y = (float(np.trace(sample_covariance(points))) for points in (x, y))
    if f_pvalue(n, m, (n - 1) * trace_x, (m - 1) * trace_y) > CLEARLY:
        return ()
    return (
        f"the total variance of y is {trace_y / trace_x:.3g} times that of x, which trace "
        "normalisation hides; turn normalize_trace off to test for that too",
    )
