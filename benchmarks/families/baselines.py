"""The laws that the experiments draw from."""

from dataclasses import dataclass

import numpy as np

from shiftwatch._stats.inputs import Floats
from tables.two_sample import chi_square


@dataclass(frozen=True)
class Baseline:
    """A law of scale 1. `shape` is σ for a log-normal one."""

    family: str
    shape: float = 1.0

    def __str__(self) -> str:
        return f"gamma({self.shape:g})" if self.family == "gamma" else self.family

    def draw(self, rng: np.random.Generator, *size: int) -> Floats:
        if self.family == "lognormal":
            return rng.lognormal(0, self.shape, size)
        return rng.standard_gamma(self.shape, size)

    def from_normals(self, normals: Floats) -> Floats:
        """Return the points that have these normal scores."""
        if self.family == "lognormal":
            return np.exp(self.shape * normals)
        return chi_square(2 * self.shape, normals) / 2


EXPONENTIAL, LOGNORMAL = Baseline("exponential"), Baseline("lognormal")
SKEWED_GAMMA, GAMMA, NARROW_GAMMA = (Baseline("gamma", shape) for shape in (0.3, 2, 50))
