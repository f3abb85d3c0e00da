"""The families of laws that a baseline can have, beside the Gaussian.

Each says how it is fitted, on which scale W is taken, and which null laws then hold. Arrays may
be stacks, with one sample along the last axis.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._errors import InputError
from shiftwatch._stats import gamma, inputs, null
from shiftwatch._stats.distance import blom_positions, squared_distance
from shiftwatch._stats.inputs import SMALLEST, Floats
from shiftwatch._stats.law import Law
from shiftwatch._stats.normality import distance_from_normal

FamilyName = Literal["exponential", "lognormal", "gamma"]


@dataclass(frozen=True)
class Fit:
    """A family's law, fitted to some points by maximum likelihood.

    Attributes:
        scores: The points, in their order, on the scale on which two samples are compared.
        parameters: The law's parameters by name, each with a last axis of length 1.
    """

    scores: Floats
    parameters: dict[str, Floats]

    def plain_parameters(self) -> dict[str, float]:
        """Return the parameters of a single sample."""
        return {name: value.item() for name, value in self.parameters.items()}


class Family(ABC):
    """A family of laws of positive values. These defaults are for one whose scores are Gaussian."""

    name: FamilyName
    allows_zero = False

    @abstractmethod
    def fit(self, points: Floats) -> Fit:
        """Fit the law to points that it allows."""

    def variance(self, x: Floats, y: Floats) -> Floats:
        """Return the σ² by which W is divided, from the scores of both samples."""
        n, m = x.shape[-1], y.shape[-1]
        pooled: Floats = (n * x.var(axis=-1) + m * y.var(axis=-1)) / (n + m - 2)
        return np.maximum(pooled, SMALLEST)

    def two_sample_law(self, n: int, m: int) -> Law:
        """Return the null law of W/σ²."""
        return null.pooled_sigma_law(n, m)

    def fit_scale(self, scores: Floats) -> Floats:
        """Return the scores on the scale on which their fit is judged."""
        return scores

    def fit_distance(self, scores: Floats) -> Floats:
        """Return the statistic of the test of fit, from sorted scores."""
        return distance_from_normal(scores)

    def fit_law(self, n: int, parameters: dict[str, float]) -> Law:
        """Return the null law of `fit_distance`."""
        return null.normality_law(n)

    def sample(self, field: str, values: ArrayLike, advice: str = "") -> Floats:
        """Return a sample in the order given, if the family allows all of its values."""
        points = inputs.flat_sample(field, values)
        outside = np.flatnonzero(points < 0 if self.allows_zero else points <= 0)
        if outside.size:
            bound = "never negative" if self.allows_zero else "always positive"
            found = f"has {points[outside[0]]:g} at index {outside[0]}"
            raise InputError(field, f"{found}, but {self.name} values are {bound}{advice}")
        return points


class Lognormal(Family):
    """The scores are logarithms."""

    name = "lognormal"

    def fit(self, points: Floats) -> Fit:
        mean = points.mean(axis=-1, keepdims=True)
        logs = gamma.log_ratios(points, mean)
        median = np.exp(np.log(mean) + logs.mean(axis=-1, keepdims=True))
        return Fit(logs, {"median": median, "sigma": logs.std(axis=-1, keepdims=True)})


class Gamma(Family):
    """The scores are Φ⁻¹(F(x)), for the fitted law F.

    Both samples go through one F, so its error hardly moves the distance between them, and the
    Gaussian law of W/σ² holds whatever the shape. That of the test of fit needs a correction.
    """

    name = "gamma"

    def fit(self, points: Floats) -> Fit:
        mean = points.mean(axis=-1, keepdims=True)
        shape = gamma.estimate_shape(gamma.half_deviances(points, mean).mean(-1, keepdims=True))
        scores = gamma.normal_scores(points, mean, shape)
        return Fit(scores, {"shape": shape, "scale": mean / shape})

    def fit_law(self, n: int, parameters: dict[str, float]) -> Law:
        return null.gamma_fit_law(n, parameters["shape"])


class Exponential(Family):
    """The scores are the points themselves, and σ is their mean.

    The fit is judged on cube roots, which are nearly Gaussian. Without them the largest point
    would decide it alone.
    """

    name = "exponential"
    allows_zero = True

    def fit(self, points: Floats) -> Fit:
        return Fit(points, {"scale": points.mean(axis=-1, keepdims=True)})

    def variance(self, x: Floats, y: Floats) -> Floats:
        mean: Floats = (x.sum(axis=-1) + y.sum(axis=-1)) / (x.shape[-1] + y.shape[-1])
        return mean**2

    def two_sample_law(self, n: int, m: int) -> Law:
        return null.exponential_law(n, m)

    def fit_scale(self, scores: Floats) -> Floats:
        roots: Floats = np.cbrt(scores / scores.mean(axis=-1, keepdims=True))
        return roots

    def fit_distance(self, scores: Floats) -> Floats:
        return squared_distance(self.fit_scale(scores), exponential_roots(scores.shape[-1]))

    def fit_law(self, n: int, parameters: dict[str, float]) -> Law:
        return null.exponential_fit_law(n)


def exponential_roots(n: int) -> Floats:
    """Return about the expected cube roots of n sorted Exp(1) points."""
    roots: Floats = np.cbrt(-np.log1p(-blom_positions(n)))
    return roots


_FAMILIES: dict[str, Family] = {each.name: each for each in (Exponential(), Lognormal(), Gamma())}


def named(family: object) -> Family:
    """Return the family that a caller names."""
    if not isinstance(family, str) or family not in _FAMILIES:
        raise InputError("family", f"must be 'exponential', 'lognormal' or 'gamma', got {family!r}")
    return _FAMILIES[family]
