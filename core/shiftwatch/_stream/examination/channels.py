"""Examine one channel at one scale: fit its regime, and look for each kind of change in turn."""

from shiftwatch._stream.examination.finding import Finding, nothing
from shiftwatch._stream.examination.level import (
    end_of_opening_burst,
    find_move_beyond_range,
    find_step_or_bend,
)
from shiftwatch._stream.examination.regimes import forget_noise, learn_from_fit, restart
from shiftwatch._stream.examination.scatter import find_calming, find_new_scatter, locate_alarm
from shiftwatch._stream.examination.series import regime_series
from shiftwatch._stream.examination.wander import NO_PRIOR, fit_models, wander_share
from shiftwatch._stream.kernel.compiler import allocating_step, plain_int, rare_step
from shiftwatch._stream.kernel.forecast import INDEPENDENT
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.state import (
    BUCKETS_KEPT,
    JUMP,
    NO_CHANGE,
    SCALE_WIDTHS,
    SHAPE,
    SIZE,
    WARM_UP,
    State,
)

# An alarm is examined against this many lengths of its window. Older points add little but cost.
_WINDOWS_EXAMINED = 12


@rare_step
def examine_channel(state: State, channel_index: int, scale: int) -> Finding:
    """Look for a change behind an alarm, or at a refit."""
    stream, channel = state.stream[0], state.channels[channel_index]
    has_alarm = scale == 0 and channel_index == stream.alarm_track
    is_refit = not has_alarm or stream.stored >= channel.refit_at
    is_jump, finding = has_alarm and stream.alarm_term == JUMP, nothing()
    if is_refit or not (is_jump and channel.is_calm_run):
        finding = _examine_regime(state, channel_index, scale, has_alarm, is_refit)
    is_restless = channel.is_calm_run or channel.model != INDEPENDENT
    if finding.kind == NO_CHANGE and is_jump and is_restless:
        finding = _examine_last_points(state, channel_index)
    return finding


@allocating_step
def _examine_regime(
    state: State, channel_index: int, scale: int, has_alarm: bool, is_refit: bool
) -> Finding:
    """Finding no change, it still learns the channel's noise."""
    stream, regime = state.stream[0], state.regimes[channel_index, scale]
    held = BUCKETS_KEPT if scale else state.values.shape[1] - 1
    window = 2 * SHORTEST_RUN if stream.alarm_term == JUMP else stream.alarm_window
    span = held if is_refit else min(WARM_UP + _WINDOWS_EXAMINED * window, held)
    series, threshold = regime_series(state, channel_index, scale, span), state.config[0].threshold
    if len(series.values) < 2 * SHORTEST_RUN:
        return nothing()
    finding = find_calming(series, regime.slope, threshold) if scale == 0 else nothing()
    if finding.kind != NO_CHANGE:
        forget_noise(regime)
        return finding

    age = (stream.stored - regime.start) // SCALE_WIDTHS[scale]
    share, position, score = wander_share(age, scale, state.changes[channel_index]), 0, 0.0
    if has_alarm and stream.alarm_term in (SIZE, SHAPE):
        position, score = locate_alarm(state, span, share)
        if score < 1 and not is_refit:
            return nothing()
    prior = regime.noise.copy()
    fit = fit_models(series.despiked, series.time, regime.slope != 0, prior, series.resolution)
    finding = find_step_or_bend(series, fit, regime.slope, threshold, share)
    if finding.kind == NO_CHANGE and regime.slope == 0:
        finding = find_move_beyond_range(state, channel_index, scale, series, fit)
    if finding.kind == NO_CHANGE and score >= 1:
        finding = find_new_scatter(stream, series, position, score)

    if finding.kind != NO_CHANGE or span >= min(age, held // 2):
        learn_from_fit(state, channel_index, scale, series, fit, finding.kind != NO_CHANGE)
    if finding.kind == NO_CHANGE and scale == 0 and span >= age:
        restart(state, channel_index, scale, end_of_opening_burst(series, fit, threshold, share))
    return finding


@allocating_step
def _examine_last_points(state: State, channel_index: int) -> Finding:
    """A jump that is clear among the last few points, however restless the regime was before."""
    slope, points = state.regimes[channel_index, 0].slope, plain_int(0)
    series = regime_series(state, channel_index, points, WARM_UP + state.stream[0].alarm_window)
    if len(series.values) < 3 * SHORTEST_RUN:
        return nothing()
    fit = fit_models(series.despiked, series.time, slope != 0, NO_PRIOR.copy(), series.resolution)
    finding = find_step_or_bend(series, fit, slope, state.config[0].threshold, 1.0)
    if finding.kind != NO_CHANGE:
        learn_from_fit(state, channel_index, points, series, fit, finding.kind != NO_CHANGE)
    return finding
