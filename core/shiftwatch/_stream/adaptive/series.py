"""One series of the current regime, and how well each account of it fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers, Record
from shiftwatch._stream.history import Stretch, despike, quantile
from shiftwatch._stream.kernel.axes import MISSING_LOADING
from shiftwatch._stream.kernel.forecast import INDEPENDENT, MODELS
from shiftwatch._stream.kernel.jumps import HANDOVER, SHORTEST_RUN
from shiftwatch._stream.kernel.wander import BEND, DRIFT, STEADY, STEP, fit_models, whiten

# Differences below this share of a value's size are rounding. A rate is a difference already.
RESOLUTION = 1e-12
RATE_RESOLUTION = 1e-8
# A model of wander must beat independence by this much log-likelihood to be believed.
PARSIMONY = 2.0
# The noise of the last regime counts as this many points of the current one.
PAST_NOISE_POINTS = 4


class Fit:
    """Log-likelihoods of a series under each hypothesis and each model of wander."""

    def __init__(
        self,
        series: Floats,
        indices: Integers,
        *,
        drifting: bool = False,
        prior: Floats | float = 0.0,
        past_noise: float = 0.0,
        resolution: float = 0.0,
    ) -> None:
        centred = series - series.mean()
        self._unit = float(np.abs(centred).max()) or 1.0
        time = (indices - indices[len(indices) // 2]).astype(np.float64)
        self._fits, jacobians = fit_models(centred / self._unit, time, SHORTEST_RUN, drifting)
        if not centred.any():
            jacobians[:] = 0  # every model fits a constant alike
        self._null = DRIFT if drifting else STEADY
        extra = PAST_NOISE_POINTS if past_noise else 0
        self._points = len(series) - 1 + extra
        floor = len(series) * max(min(resolution, 1e9 * self._unit) / self._unit, 1e-6) ** 2
        self._squares = (
            self._fits["squares"]
            + floor
            + extra * (min(past_noise, 1e9 * self._unit) / self._unit) ** 2
        )
        self.log_likelihood: Floats = jacobians + prior - self._points / 2 * np.log(self._squares)

    def model(self, hypothesis: int) -> int:
        """The model that best explains the noise under a hypothesis."""
        likelihoods = self.log_likelihood[hypothesis]
        best = int(likelihoods.argmax())
        return best if likelihoods[best] > likelihoods[INDEPENDENT] + PARSIMONY else INDEPENDENT

    def gain(self, hypothesis: int, over: int | None = None) -> float:
        """The log-likelihood ratio of two hypotheses, each with its own best model."""
        rival = self._null if over is None else over
        return float(self.log_likelihood[hypothesis].max() - self.log_likelihood[rival].max())

    def gain_if_independent(self, hypothesis: int) -> float:
        """The log-likelihood ratio if the noise is taken to be independent."""
        independent = self.log_likelihood[:, INDEPENDENT]
        return float(independent[hypothesis] - independent[self._null])

    def start(self, hypothesis: int) -> int:
        """Where the step or the bend starts; 0 if there is no room for one."""
        return int(self._fits["start"][hypothesis, self.model(hypothesis)])

    def size(self, hypothesis: int) -> float:
        """The height of the step, or the slope of the drift, or the change of slope at the bend."""
        return float(self._fits["size"][hypothesis, self.model(hypothesis)]) * self._unit

    def noise(self, hypothesis: int) -> float:
        """The standard deviation of the forecast errors."""
        squares = self._squares[hypothesis, self.model(hypothesis)]
        return float(np.sqrt(squares / self._points)) * self._unit

    @property
    def best(self) -> int:
        """The better of the two kinds of change. Its model is not bent to absorb a change."""
        return STEP if self.gain(STEP, over=BEND) >= 0 else BEND


@dataclass(frozen=True)
class Series:
    """The points of a channel, or of an axis, in the current regime, without gaps."""

    offsets: Integers  # each point's place in the regime
    indices: Integers
    values: Floats  # less the known slope
    slope: float
    drifting: bool  # the slope is still being learnt, so it is a free parameter
    maturity: float  # from 0 at a change to 1 when the regime fills the history
    resolution: float
    past_fit: Floats
    past_noise: float
    past_range: float

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def despiked(self) -> Floats:
        return despike(self.values)

    @cached_property
    def fit(self) -> Fit:
        """The accounts of the level. While the slope is free, they are of the series with it."""
        line = self.slope * (self.indices - self.indices[-1]) if self.drifting else 0.0
        return Fit(
            self.despiked + line,
            self.indices,
            drifting=self.drifting,
            prior=self.past_fit * (1 - self.maturity),
            past_noise=self.past_noise,
            resolution=self.resolution,
        )

    @cached_property
    def residuals(self) -> Floats:
        """What the best forecast misses, spikes included, with rounding noise removed."""
        model = self.fit.model(self.fit.best)
        calm = self.despiked
        origin = calm[0] if MODELS[model]["persistence"] == 1 else quantile(calm, 0.5)
        residuals = whiten(calm - origin, model) + (self.values - calm)
        return np.where(np.abs(residuals) > self.resolution, residuals, 0.0)

    @property
    def can_split(self) -> bool:
        """Whether there are enough points for two regimes, and they are not all the same."""
        return len(self) >= 2 * SHORTEST_RUN and float(np.ptp(self.values)) > self.resolution


def channel_series(
    regime: Stretch, number: int, channel: Record, *, capacity: int, rates: bool
) -> Series:
    """A channel's series. `capacity` is the most points that a regime can show."""
    offsets = np.flatnonzero(~np.isnan(regime.values[number]))
    values, indices = regime.values[number, offsets], regime.indices[offsets]
    slope, maturity = float(channel["slope"]), len(regime) / capacity
    inherited = max(1 - len(values) / HANDOVER, 0.0)
    magnitude = float(np.abs(values).max(initial=0)) + abs(channel["seasonal"])
    return Series(
        offsets=offsets,
        indices=indices,
        values=values - slope * (indices - regime.indices[-1]),
        slope=slope,
        drifting=slope != 0 and maturity < 1,
        maturity=maturity,
        resolution=magnitude * (RATE_RESOLUTION if rates else RESOLUTION),
        past_fit=channel["past_fit"].astype(np.float64),
        past_noise=float(channel["past_noise"]) * inherited,
        past_range=float(channel["past_range"]) * inherited,
    )


def axis_series(
    channels: list[Series], columns: list[Floats], loadings: Floats, regime: Stretch
) -> Series:
    """Project one column for each channel on an axis, at the points that have them all."""
    projection, absent = np.zeros((2, len(regime)))
    absent += 1
    for series, column, loading in zip(channels, columns, loadings, strict=True):
        projection[series.offsets] += loading * column
        absent[series.offsets] -= loading**2
    offsets = np.flatnonzero(absent <= MISSING_LOADING)
    return Series(
        offsets=offsets,
        indices=regime.indices[offsets],
        values=projection[offsets],
        slope=0.0,
        drifting=False,
        maturity=channels[0].maturity,
        resolution=1e-6,
        past_fit=loadings**2 @ np.array([series.past_fit for series in channels]),
        past_noise=0.0,
        past_range=0.0,
    )
