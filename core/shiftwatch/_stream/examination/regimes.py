"""Begin a channel's regimes, and keep their slopes and the forecast fitted."""

import math

from shiftwatch._stream.arrays import Floats, Record
from shiftwatch._stream.examination.level import CLEAR_MARGIN
from shiftwatch._stream.examination.samples import mean
from shiftwatch._stream.examination.series import regime_series
from shiftwatch._stream.examination.wander import (
    BEND,
    COEFFICIENT,
    DRIFT,
    STEADY,
    STEP,
    best_model,
    likelihood,
)
from shiftwatch._stream.kernel.buckets import first_bucket, score_bucket
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step
from shiftwatch._stream.kernel.forecast import INDEPENDENT
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.screen import rescore
from shiftwatch._stream.kernel.state import SCALE_WIDTHS, WARM_UP, State

NEVER = 2**62
_LONGEST_REFIT_INTERVAL = 4_096  # points


@rare_step
def restart(state: State, number: int, scale: int, position: int) -> None:
    """Begin a new regime at one scale, unless the current one began later."""
    regime, end = state.regimes[number, scale], state.stream[0].stored
    if position <= regime.start:
        return
    regime.start, regime.leaning, regime.alarm = position, 0, False
    if scale == 0:
        state.channels[number].is_stale = True
        for track in state.tracks[len(state.channels) :]:
            track.scored = track.resting_until = 0
    else:
        first = first_bucket(position, scale, end)
        for bucket in range(first, end // SCALE_WIDTHS[scale]):
            score_bucket(state.buckets[number, scale - 1], first, bucket)


@rare_step
def forget_noise(regime: Record) -> None:
    """Have the next fit rest on its own values alone."""
    for model in range(len(regime.noise)):
        regime.noise[model] = math.nan


@rare_step
def refit_slope(regime: Record, fit: Floats) -> None:
    """Correct a regime's slope if one line clearly fits better, or drop it if most is gone."""
    drift = likelihood(fit, DRIFT)
    rival = max(likelihood(fit, BEND), likelihood(fit, STEP))
    if rival - CLEAR_MARGIN < drift > likelihood(fit, STEADY) + CLEAR_MARGIN:
        slope = regime.slope + fit[DRIFT, COEFFICIENT, best_model(fit, DRIFT)]
        regime.slope = slope if slope / regime.slope > 0.5 else 0.0


@rare_step
def choose_model(state: State, number: int, model: int) -> None:
    """Set a channel's model of wander, and have it fitted again when the regime's age doubles."""
    channel = state.channels[number]
    channel.is_stale |= model != channel.model
    channel.model = model
    schedule_refit(state, number)


@rare_step
def schedule_refit(state: State, number: int) -> None:
    """A mature regime of independent points needs no refit until it raises an alarm."""
    channel, regime, end = state.channels[number], state.regimes[number, 0], state.stream[0].stored
    age = end - regime.start
    is_settled = channel.model == INDEPENDENT and regime.slope == 0 and age >= state.values.shape[1]
    interval = min(max(age, 2 * SHORTEST_RUN), _LONGEST_REFIT_INTERVAL)
    channel.refit_at = NEVER if is_settled else max(end + interval, WARM_UP)


@allocating_step
def renew_forecast(state: State, number: int) -> None:
    """Score a channel's regime again if its start, its model or its slope has changed."""
    channel, slope = state.channels[number], state.regimes[number, 0].slope
    if not channel.is_stale and slope == channel.slope:
        return
    channel.is_stale, channel.slope, channel.origin = False, slope, state.stream[0].count - 1
    channel.centre = 0.0
    if channel.model != INDEPENDENT:
        calm = regime_series(state, number, 0, state.values.shape[1]).calm
        channel.centre = mean(calm) if len(calm) else 0.0
    rescore(state, number)
    schedule_refit(state, number)
