"""Choose each channel's forecast, and carry what a regime taught into the next."""

from dataclasses import replace

import numpy as np

from shiftwatch._stream.adaptive.level import CLEAR_MARGIN
from shiftwatch._stream.adaptive.series import Series
from shiftwatch._stream.arrays import Record
from shiftwatch._stream.history import decile_range
from shiftwatch._stream.kernel.forecast import INDEPENDENT
from shiftwatch._stream.kernel.wander import DRIFT, STEADY

# Earlier regimes can hold a model back by this much log-likelihood, so that new points can prevail.
STRONGEST_PRIOR = 5.0
FEWEST_TO_LEARN_FROM = 12
SLOPE_PROBATION = 64  # points for which a new slope is kept, even if they alone do not prove it


def refit(channel: Record, series: Series, threshold: float) -> None:
    """Set a channel's line and model of wander from its current regime."""
    if len(series) == 0:
        return
    slope = series.slope
    if series.can_split and len(series) >= FEWEST_TO_LEARN_FROM:
        channel["model"] = series.fit.model(series.fit.best)
        slope = _slope(series, threshold)
    values = series.despiked + (series.slope - slope) * (series.indices - series.indices[-1])
    channel["slope"], channel["origin"] = slope, series.indices[-1]
    channel["centre"] = 0.0 if channel["model"] == INDEPENDENT else values.mean()


def remember(channel: Record, series: Series, end: int) -> None:
    """Keep the noise and the wander of a regime that ended before the offset `end`."""
    length = int(np.searchsorted(series.offsets, end))
    if length < FEWEST_TO_LEARN_FROM:
        return
    past = replace(
        series,
        offsets=series.offsets[:length],
        indices=series.indices[:length],
        values=series.values[:length],
    )
    if not past.can_split:
        channel["past_noise"] = channel["past_range"] = 0.0
        return
    hypothesis = DRIFT if past.drifting else STEADY
    likelihoods = past.fit.log_likelihood[hypothesis]
    channel["past_fit"] = np.maximum(likelihoods - likelihoods.max(), -STRONGEST_PRIOR)
    channel["past_noise"] = past.fit.noise(hypothesis)
    channel["past_range"] = decile_range(past.residuals)


def slope_after(series: Series, start: int) -> float:
    """The slope of the points from `start` on, or 0 if they look more level than sloping."""
    time = series.indices[start:] - series.indices[start:].mean()
    values = series.despiked[start:] - series.despiked[start:].mean()
    change = float(time @ values / (time @ time))
    error = float((values - change * time).std() / np.sqrt(time @ time))
    slope = series.slope + change
    ended = series.slope != 0 and abs(slope) < max(abs(series.slope) / 2, 2 * error)
    return 0.0 if ended else slope


def _slope(series: Series, threshold: float) -> float:
    fit = series.fit
    evidence = fit.gain(DRIFT, over=STEADY)
    if series.drifting:
        return fit.size(DRIFT) if evidence > 1 or len(series) < SLOPE_PROBATION else 0.0
    is_one_line = fit.gain(fit.best, over=DRIFT) <= CLEAR_MARGIN
    if series.maturity < 1:
        return fit.size(DRIFT) if is_one_line and evidence > threshold / 2 else 0.0
    is_correction = abs(fit.size(DRIFT)) < abs(series.slope) / 2
    return series.slope + (fit.size(DRIFT) if is_one_line and is_correction else 0.0)
