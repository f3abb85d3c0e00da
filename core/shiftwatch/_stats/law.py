"""The null law of a positive statistic, held as a curve of quantiles."""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from shiftwatch._stats.inputs import Floats

# Quantiles are kept at these normal scores z, which stand for p-values 1 − Φ(z) down to 1e-9.
SCORES = np.linspace(-4.0, 6.0, 41)
_MIN_SLOPE = 1e-6
_SCORES: list[float] = SCORES.tolist()
_LOG_P_BEFORE_LAST = float(log_ndtr(-SCORES[-2]))
_LOG_P_LAST = float(log_ndtr(-SCORES[-1]))


class Law:
    """A null law. Statistics go in and come out as logarithms, which cannot overflow.

    The laws are nearly log-normal, so the log quantile is interpolated linearly in z. Past the
    last score the tail goes on as a power law, which errs towards larger p-values.
    """

    def __init__(self, log_quantiles: Floats) -> None:
        # Above p = 0.999, noise in the tables can put interpolated quantiles out of order.
        ramp = _MIN_SLOPE * SCORES
        rising = np.minimum.accumulate((log_quantiles - ramp)[::-1])[::-1] + ramp
        self._knots: list[float] = rising.tolist()
        self._tail_slope: float = (_LOG_P_LAST - _LOG_P_BEFORE_LAST) / (
            self._knots[-1] - self._knots[-2]
        )

    def pvalue(self, log_statistic: float) -> float:
        """Return the chance of a statistic at least this large."""
        beyond = log_statistic - self._knots[-1]
        if beyond > 0:
            return math.exp(_LOG_P_LAST + self._tail_slope * beyond)
        return float(ndtr(-_interpolate(log_statistic, self._knots, _SCORES)))

    def log_threshold(self, alpha: float) -> float:
        """Return the log statistic whose p-value is `alpha`."""
        beyond = math.log(alpha) - _LOG_P_LAST
        if beyond < 0:
            return self._knots[-1] + beyond / self._tail_slope
        return _interpolate(-float(ndtri(alpha)), _SCORES, self._knots)

    @cached_property
    def lognormal_parameters(self) -> tuple[float, float]:
        """The mean μ and standard deviation τ of the log statistic: the paper's fit."""
        density = np.exp(-0.5 * SCORES**2)
        mu = np.average(self._knots, weights=density)
        variance = np.average((np.array(self._knots) - mu) ** 2, weights=density)
        return float(mu), math.sqrt(variance)

    def lognormal_pvalue(self, log_statistic: float) -> float:
        """Return the p-value under the paper's log-normal fit."""
        mu, tau = self.lognormal_parameters
        return float(ndtr((mu - log_statistic) / tau))

    def lognormal_log_threshold(self, alpha: float) -> float:
        """Return the paper's log threshold, μ + τ z₁₋α."""
        mu, tau = self.lognormal_parameters
        return mu - tau * float(ndtri(alpha))


def log(statistic: float) -> float:
    """Return the logarithm of a statistic that may be zero."""
    return math.log(statistic) if statistic > 0 else -math.inf


def _interpolate(x: float, xs: list[float], ys: list[float]) -> float:
    """Interpolate linearly, and carry the end segments on outside the knots."""
    i = min(max(bisect_left(xs, x), 1), len(xs) - 1)
    return ys[i - 1] + (x - xs[i - 1]) * (ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1])
