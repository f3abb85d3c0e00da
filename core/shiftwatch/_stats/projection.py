"""Algorithm 1 of the paper, up to the one-dimensional tests, on any stack of sample pairs."""

from dataclasses import dataclass

import numpy as np

from shiftwatch._stats.covariance import NEGLIGIBLE, eigenvectors
from shiftwatch._stats.distance import squared_distance
from shiftwatch._stats.gw import variance_correction
from shiftwatch._stats.inputs import SMALLEST, Floats


@dataclass(frozen=True)
class Projected:
    """Pairs of samples, seen along k directions. Leading axes count the pairs.

    Attributes:
        directions: Shape (..., k, d).
        variances: σ² along each direction, shape (..., k).
        x: The first sample, sorted along each direction, shape (..., k, n).
        y: The second, shape (..., k, m).
    """

    directions: Floats
    variances: Floats
    x: Floats
    y: Floats

    def log_ratios(self) -> Floats:
        """Return log(W/σ²) along each direction."""
        distances = np.maximum(squared_distance(self.x, self.y), SMALLEST)
        ratios: Floats = np.log(distances) - np.log(self.variances)
        return ratios


@dataclass(frozen=True)
class Projector:
    """The choices that make up a GPW statistic.

    Attributes:
        covariance: Σ, of full rank, or None to estimate it from each first sample.
        trace_y: tr Ξ, or None to estimate it from each second sample.
        normalize_trace: Whether to bring the second sample to the trace of the first.
        extra_directions: Unit vectors to test beside the eigenvectors, shape (count, d).
    """

    covariance: Floats | None
    trace_y: float | None
    normalize_trace: bool
    extra_directions: Floats

    @property
    def estimates_trace(self) -> bool:
        """Whether the second sample is scaled by its own total variance."""
        return self.normalize_trace and self.trace_y is None

    def __call__(self, x: Floats, y: Floats) -> Projected:
        """Project samples of shapes (..., n, d) and (..., m, d)."""
        # Without this centring, trace normalisation would turn a common mean into a gap.
        centre = _mean_row(x)
        x, y = x - centre, y - centre
        n = x.shape[-2]
        covariance = x.mT @ x / (n - 1) if self.covariance is None else self.covariance
        directions = self._directions(covariance)
        along_x, along_y = directions @ x.mT, directions @ y.mT
        if self.covariance is None:
            variances = np.vecdot(along_x, along_x) * (variance_correction(n) / n)
            # A permutation of tied data can leave x flat where y is not.
            floor = NEGLIGIBLE * np.vecdot(along_y, along_y) / y.shape[-2]
            variances = np.maximum(variances, floor + SMALLEST)
        else:
            variances = np.vecdot(directions @ covariance, directions)
        if self.normalize_trace:
            along_y *= self._trace_scale(covariance, y)[..., np.newaxis, np.newaxis]
        along_x.sort()
        along_y.sort()
        return Projected(directions, variances, along_x, along_y)

    def _directions(self, covariance: Floats) -> Floats:
        """Return the eigenvectors by falling eigenvalue, then the extra directions, as rows."""
        extra = np.broadcast_to(
            self.extra_directions, covariance.shape[:-2] + self.extra_directions.shape
        )
        return np.concatenate([eigenvectors(covariance), extra], axis=-2)

    def _trace_scale(self, covariance: Floats, y: Floats) -> Floats:
        """Return √(tr Σ / tr Ξ). Scaling y alone is the paper's step, left in x's units."""
        trace_x = np.trace(covariance, axis1=-2, axis2=-1)
        trace_y = self.trace_y
        if trace_y is None:
            centred = y - _mean_row(y)
            trace_y = np.einsum("...ij,...ij->...", centred, centred) / (y.shape[-2] - 1)
        return np.asarray(np.sqrt(trace_x / np.maximum(trace_y, NEGLIGIBLE**2 * trace_x)))


def _mean_row(points: Floats) -> Floats:
    """Return the mean of the rows, by a product since that is several times as fast."""
    n = points.shape[-2]
    mean: Floats = np.full((1, n), 1 / n) @ points
    return mean
