"""The `gpw` method: the paper's test on adjacent windows, with covariance estimated online."""

import math

import numpy as np

from shiftwatch._stats.null import known_sigma_law
from shiftwatch._stats.pvalues import level_of_each
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.contrast import Past, contrast, novelty
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.history import RecentPoints, since
from shiftwatch._stream.kernel.moments import fill_window
from shiftwatch._stream.measurement.quoting import contrast_at
from shiftwatch._stream.memory import Location, StateReader
from shiftwatch._stream.method import Method
from shiftwatch._stream.report import Account, change_point, kind_by_terms, most_changed_pair
from shiftwatch._stream.settings import Settings

# The test takes Σ as known, so it waits until the estimate has this many points a dimension. With
# one window of 66 points in 8 dimensions, it would reject a quiet stream at six times its level.
POINTS_PER_DIMENSION = 10
# An axis with less than this share of the total variance is a constant or a duplicate channel.
NEGLIGIBLE_VARIANCE = 1e-12
# A channel explains a rejection if its own squared distance is this share of the threshold's.
OWN_CHANGE = 0.5


class Gpw(Method):
    """Tests each window against the one before it.

    Σ is the running covariance at the end of the first window, and Ξ that at the end of the second.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        learning_windows = math.ceil(POINTS_PER_DIMENSION * settings.dim / settings.window)
        self.warm_up = (learning_windows + 1) * settings.window
        law = known_sigma_law(settings.window, settings.window)
        beta = level_of_each(settings.alpha, settings.dim)
        # The paper's log-normal threshold. In the tail it is a little higher than the exact one for
        # a known Σ, which leaves room for the error of the estimate.
        self._threshold = math.exp(law.lognormal_log_threshold(beta))

    def advance(
        self, location: Location, points: Floats, times: Integers, row: int, examine: bool = True
    ) -> int:
        return fill_window(location, points, times, row, self.settings.window, examine)

    def inspect(self, location: Location, read_state: StateReader, due: int) -> ChangePoint | None:
        state = read_state()
        if not state.stream["has_stopped"][0]:
            return None
        state.stream["has_stopped"] = False
        # This method needs no axes of its own, so their array keeps Σ from one window to the next.
        earlier_covariance = state.axes.copy()
        state.axes[:] = state.covariance
        if state.stream["stored"][0] < self.warm_up:
            return None
        points = since(state, 0)
        score, projection = self._test(points.values, earlier_covariance, state.covariance)
        if score <= 1:
            return None
        account = self._explain(location, points, score, projection)
        if account.main.effect < self.settings.min_effect:
            return None
        return change_point(account, points.last, self.settings)

    def _test(self, values: Floats, first: Floats, second: Floats) -> tuple[float, Floats]:
        """The largest W over its threshold among the eigenvectors of Σ, and that projection."""
        window = self.settings.window
        # Trace normalisation scales the mean too, so the first window's is taken off both.
        centred = values - values[:, :1]
        centred -= centred[:, :window].mean(axis=1, keepdims=True)
        if np.trace(second) == 0:
            return 0.0, centred[0]
        if len(values) > 1 and np.trace(first) > 0:
            centred[:, window:] *= np.sqrt(np.trace(first) / np.trace(second))
        variances, axes = np.linalg.eigh(first)
        variances = np.maximum(variances, NEGLIGIBLE_VARIANCE * np.trace(second))
        projections = axes.T @ centred
        differences = np.sort(projections[:, :window]) - np.sort(projections[:, window:])
        scores = (differences**2).mean(axis=1) / variances / self._threshold
        return float(scores.max()), projections[scores.argmax()]

    def _explain(
        self, location: Location, points: RecentPoints, score: float, projection: Floats
    ) -> Account:
        window = self.settings.window
        contrasts = [
            contrast_at(location, channel, points.first, points.first + window)
            for channel in range(self.settings.dim)
        ]
        weights = np.array([each.effect**2 for each in contrasts])
        main = contrasts[int(weights.argmax())]
        kind, correlations = kind_by_terms(main), (0.0, 0.0)
        if len(contrasts) > 1 and weights.max() < OWN_CHANGE * score * self._threshold:
            on_axis = contrast(projection[:window], projection[window:])
            if kind_by_terms(on_axis) != "level" and on_axis.effect > main.effect:
                kind, main = "correlation", on_axis
                weights, correlations = most_changed_pair(
                    points.values, window, np.ones(len(weights))
                )
        old, new = points.values[weights.argmax()].reshape(2, window)
        low, high = float(old.min()), float(old.max())
        past = Past(main.old_median, high - low, 0.0, points.first + window)
        return Account(
            kind=kind,
            index=int(points.indices[window]),
            time=int(points.times[window]),
            score=score,
            contrasts=contrasts,
            weights=weights,
            main=main,
            before_and_after=correlations,
            novelty=novelty(low, high, new),
            magnitude=past.measure(main.distance, main) if kind in ("level", "spread") else 0.0,
        )
