"""Begin a channel's regimes, and keep their noise, their slopes and the forecast fitted."""

import math

from shiftwatch._stream.arrays import Floats, Record
from shiftwatch._stream.examination import wander
from shiftwatch._stream.examination.samples import mean
from shiftwatch._stream.examination.series import Series, regime_series, slope_from
from shiftwatch._stream.kernel.buckets import first_bucket, score_bucket
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step
from shiftwatch._stream.kernel.forecast import INDEPENDENT
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.screen import rescore
from shiftwatch._stream.kernel.state import SCALE_WIDTHS, WARM_UP, State

NEVER = 2**62
# The noise of fewer points is not kept, as the next fit has them too and would count them twice.
_TRUSTED_POINTS = 128


@rare_step
def restart(state: State, channel_index: int, scale: int, position: int) -> None:
    """Begin a new regime at one scale, unless the current one began later."""
    regime, end = state.regimes[channel_index, scale], state.stream[0].stored
    if position <= regime.start:
        return
    regime.start, regime.alarm = position, False
    if scale == 0:
        state.channels[channel_index].is_stale = True
        for track in state.tracks[len(state.channels) :]:
            track.scored = track.resting_until = 0
    else:
        first = first_bucket(position, scale, end)
        for bucket in range(first, end // SCALE_WIDTHS[scale]):
            score_bucket(state.buckets[channel_index, scale - 1], first, bucket)


@rare_step
def forget_noise(regime: Record) -> None:
    """Have the next fit rest on its own values alone."""
    for model in range(len(regime.noise)):
        regime.noise[model] = math.nan


@rare_step
def learn_from_fit(
    state: State, channel_index: int, scale: int, series: Series, fit: Floats, has_changed: bool
) -> None:
    """Keep each model's noise, correct the slope, and forecast by a model that is clearly best."""
    regime, channel = state.regimes[channel_index, scale], state.channels[channel_index]
    hypothesis = wander.best_hypothesis(fit, regime.slope != 0)
    is_trusted = has_changed or len(series.values) >= (WARM_UP if scale else _TRUSTED_POINTS)
    for model in range(len(regime.noise) if is_trusted else 0):
        regime.noise[model] = fit[hypothesis, wander.NOISE, model]
    if regime.slope != 0 and not has_changed:
        regime.slope = slope_from(series, 0, regime.slope, 0.0)
    best, likelihoods = wander.best_model(fit, hypothesis), fit[hypothesis, wander.LIKELIHOOD]
    is_better = likelihoods[best] > likelihoods[channel.model] + wander.CLEAR_MARGIN
    if scale == 0 and best != channel.model and (is_better or best == INDEPENDENT):
        channel.model, channel.is_stale = best, True
    if scale == 0:
        schedule_refit(state, channel_index)


@rare_step
def schedule_refit(state: State, channel_index: int) -> None:
    """Fit again when the regime's age has doubled. A mature one of independent points need not."""
    channel, regime = state.channels[channel_index], state.regimes[channel_index, 0]
    end = state.stream[0].stored
    age = end - regime.start
    is_settled = channel.model == INDEPENDENT and regime.slope == 0 and age >= state.values.shape[1]
    interval = min(max(age, 2 * SHORTEST_RUN), SCALE_WIDTHS[-1])
    channel.refit_at = NEVER if is_settled else max(end + interval, WARM_UP)


@allocating_step
def renew_forecast(state: State, channel_index: int) -> None:
    """Score a channel's regime again if its start, its model or its slope has changed."""
    channel, slope = state.channels[channel_index], state.regimes[channel_index, 0].slope
    if not channel.is_stale and slope == channel.slope:
        return
    channel.is_stale, channel.slope, channel.origin = False, slope, state.stream[0].count - 1
    channel.centre = 0.0
    if channel.model != INDEPENDENT:
        values = regime_series(state, channel_index, 0, state.values.shape[1]).despiked
        channel.centre = mean(values) if len(values) else 0.0
    rescore(state, channel_index)
    schedule_refit(state, channel_index)
