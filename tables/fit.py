"""The null laws of the tests of fit to an exponential and a gamma law."""

import numpy as np

from shiftwatch._stats import gamma
from shiftwatch._stats.families import exponential_roots
from shiftwatch._stats.inputs import Floats
from tables.normality import Statistic
from tables.two_sample import chi_square

# Past the last, the law is that of the normality test to within the error of its table.
SHAPES = (0.03, 0.08, 0.16, 0.3, 0.6, 1.5, 6.0)
# A size gets this many draws, or as many more as make GAMMA_VALUES points.
GAMMA_DRAWS = 20_000
GAMMA_VALUES = 3_000_000
GAMMA_METHOD = (
    "Intercept and slope of the log quantiles of n²W(a, ỹ) for a gamma sample's normal scores, "
    "against those for a Gaussian sample made from the same draws."
)


class ExponentialStatistic(Statistic):
    """nW between the cube roots of x/mean(x) and their expected values."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self._expected = exponential_roots(n)[self.ranks - 1]

    def __call__(self, normals: Floats) -> Floats:
        below, above = self.masses(normals)
        points = np.log1p(below / above)
        roots = np.cbrt(points / (points @ self.weights)[:, np.newaxis])
        return self.n * (roots - self._expected) ** 2 @ self.weights


def gamma_lines(n: int, rng: np.random.Generator) -> Floats:
    """Return an intercept and a slope for each of SHAPES.

    The two statistics of a draw are nearly equal, so few draws give the line between their laws.
    It is fitted above the median, where tests decide.
    """
    statistic = Statistic(n)
    draws = max(GAMMA_DRAWS, GAMMA_VALUES // n)
    gaussian = statistic.gaussian_points(rng.standard_normal((draws, statistic.inputs)))

    def upper_log_quantiles(scores: Floats) -> Floats:
        return np.log(np.sort(statistic.distance(scores))[draws // 2 :])

    reference, lines = upper_log_quantiles(gaussian), []
    for shape in SHAPES:
        points = chi_square(2 * shape, gaussian)
        mean = (points @ statistic.weights)[:, np.newaxis]
        estimate = gamma.estimate_shape(gamma.half_deviances(points, mean) @ statistic.weights)
        scores = gamma.normal_scores(points, mean, estimate[:, np.newaxis])
        lines.append(np.polynomial.polynomial.polyfit(reference, upper_log_quantiles(scores), 1))
    return np.array(lines)
