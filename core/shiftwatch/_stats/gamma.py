"""Fitting a gamma law, and the normal scores of points under it. Rows of a stack are samples."""

import numpy as np
from scipy.special import digamma, gammainc, gammaincc, ndtri, zeta

from shiftwatch._stats.inputs import SMALLEST, Floats

# Past this shape, log k − ψ(k) loses its digits, and the approximations below need no correction.
_LARGE_SHAPE = 1e5
# The first guess of the shape is within 1.5%, and each step squares the error.
_NEWTON_STEPS = 3
# Below this, d − log(1 + d) cancels, and three terms of its series are exact enough.
_SMALL_EXCESS = 1e-4
# An upper tail under this is computed by itself: 1 − F would lose its digits.
_FAR_TAIL = 1e-4


def log_ratios(points: Floats, mean: Floats) -> Floats:
    """Return log(points/mean), keeping the digits of a small spread on a large mean."""
    excess = (points - mean) / mean
    return np.where(
        excess > -0.5, np.log1p(np.maximum(excess, -0.5)), np.log(points) - np.log(mean)
    )


def half_deviances(points: Floats, mean: Floats) -> Floats:
    """Return r − 1 − log r, for r = points/mean."""
    excess = (points - mean) / mean
    small = np.abs(excess) < _SMALL_EXCESS
    deviances = excess - log_ratios(points, mean)
    d = excess[small]
    deviances[small] = d * d * (1 / 2 - d / 3 + d * d / 4)
    return deviances


def estimate_shape(mean_half_deviance: Floats) -> Floats:
    """Return the maximum likelihood shape k, which solves log k − ψ(k) = s.

    It takes Newton steps in 1/k, in which the left side is nearly linear.
    """
    s = mean_half_deviance
    guess = (3 - s + np.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s)
    k = np.minimum(guess, _LARGE_SHAPE)
    for _ in range(_NEWTON_STEPS):
        k = 1 / (1 / k + (np.log(k) - digamma(k) - s) / (k - k * k * zeta(2, k)))
        k = np.minimum(k, _LARGE_SHAPE)
    return np.where(guess < _LARGE_SHAPE, k, guess)


def normal_scores(points: Floats, mean: Floats, shape: Floats) -> Floats:
    """Return Φ⁻¹(F(points)), where F is the gamma law of this mean and shape.

    Where a tail underflows, or the shape is very large, the signed root of the deviance stands
    in: it is the leading term of the score in both cases.
    """
    k = np.broadcast_to(np.minimum(shape, _LARGE_SHAPE), points.shape)
    scaled = k * (points / mean)
    tails = gammainc(k, scaled)
    upper = tails > 1 - _FAR_TAIL
    tails[upper] = gammaincc(k[upper], scaled[upper])
    scores: Floats = np.where(upper, -1, 1) * ndtri(tails)
    out_of_reach = (tails < SMALLEST) | (shape >= _LARGE_SHAPE)
    if out_of_reach.any():
        roots = np.copysign(np.sqrt(2 * shape * half_deviances(points, mean)), points - mean)
        scores[out_of_reach] = roots[out_of_reach]
    return scores
