"""Generated streams, quiet and changing. Those with a change have it at `CHANGE`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import stats
from scipy.signal import lfilter

Series = NDArray[np.float64]

CHANGE = 1_000
SEASON = 288
CORRELATION = 0.7  # between any two channels of a correlated quiet stream


def autoregressive(noise: Series, coefficient: float) -> Series:
    """AR(1) with unit variance, stationary from its first point."""
    scaled = noise * np.sqrt(1 - coefficient**2)
    scaled[0] = noise[0]
    return lfilter([1], [1, -coefficient], scaled, axis=0)


def _poisson(noise: Series) -> Series:
    return np.searchsorted(stats.norm.ppf(stats.poisson.cdf(range(8), 0.2)), noise).astype(float)


# Each turns standard normal noise into a quiet stream, so that channels can be correlated first.
QUIET: dict[str, Callable[[Series, Generator], Series]] = {
    "N(0, 1)": lambda noise, _: noise,
    "Student t(3)": lambda noise, rng: noise / np.sqrt(rng.chisquare(3, noise.shape) / 3),
    "log-normal": lambda noise, _: np.exp(noise),
    "Poisson(0.2)": lambda noise, _: _poisson(noise),
    "AR(1) 0.5": lambda noise, _: autoregressive(noise, 0.5),
    "AR(1) 0.9": lambda noise, _: autoregressive(noise, 0.9),
    "10⁹ + 10³ N(0, 1)": lambda noise, _: 1e9 + 1e3 * noise,
}


def quiet(name: str, n: int, rng: Generator, dim: int = 1, correlation: float = 0.0) -> Series:
    """A stream of shape (n, dim) in which nothing changes."""
    noise = rng.standard_normal((n, dim))
    if correlation:
        common = rng.standard_normal((n, 1))
        noise = np.sqrt(1 - correlation) * noise + np.sqrt(correlation) * common
    return QUIET[name](noise, rng)


@dataclass(frozen=True)
class Change:
    """A way to change one channel of N(0, 1) noise, and what the event should call it."""

    kind: str
    direction: str
    alter: Callable[[Series], Series]

    def stream(self, rng: Generator, after: int = 600, dim: int = 1, channel: int = 0) -> Series:
        values = rng.standard_normal((CHANGE + after, dim))
        values[CHANGE:, channel] = self.alter(values[CHANGE:, channel])
        return values


def step(height: float) -> Change:
    return Change("level", "up" if height > 0 else "down", lambda noise: noise + height)


def scaling(factor: float) -> Change:
    return Change("spread", "up" if factor > 1 else "down", lambda noise: noise * factor)


def slope(per_point: float) -> Change:
    return Change(
        "trend",
        "up" if per_point > 0 else "down",
        lambda noise: noise + per_point * np.arange(len(noise)),
    )


# To Exp(1) − 1, which has the same mean and variance.
SKEWING = Change("shape", "up", lambda noise: -stats.norm.logsf(noise) - 1)


def losing_correlation(rng: Generator, after: int = 600, pair: tuple[int, int] = (0, 1)) -> Series:
    """Eight channels, two of which have a correlation of 0.9 until the change."""
    values = rng.standard_normal((CHANGE + after, 8))
    first, second = pair
    values[:CHANGE, second] *= np.sqrt(1 - 0.9**2)
    values[:CHANGE, second] += 0.9 * values[:CHANGE, first]
    return values


def ramp(rng: Generator, length: int, per_point: float) -> Series:
    """Unit noise that climbs from the change on for `length` points, and then stays."""
    time = np.arange(2 * CHANGE + length)
    return rng.standard_normal(len(time)) + per_point * np.clip(time - CHANGE, 0, length)


def random_walk(rng: Generator, n: int) -> Series:
    return rng.standard_normal(n).cumsum()


def sine(rng: Generator, cycles: int) -> Series:
    """Unit noise on a sine of amplitude 3, at a random phase."""
    time = np.arange(cycles * SEASON) + rng.uniform(0, SEASON)
    return rng.standard_normal(len(time)) + 3 * np.sin(2 * np.pi * time / SEASON)
