"""Examine one channel at one scale."""

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination.level import (
    FEW_VALUES,
    LEAST_WANDER_SHARE,
    Finding,
    best_hypothesis,
    judge_level,
    nothing,
    wander_share,
)
from shiftwatch._stream.examination.regimes import (
    choose_model,
    forget_noise,
    refit_slope,
    schedule_refit,
)
from shiftwatch._stream.examination.samples import usual_range
from shiftwatch._stream.examination.scatter import end_of_turbulence, judge_scores, scatter_finding
from shiftwatch._stream.examination.series import Series, regime_series, values_between
from shiftwatch._stream.examination.wander import (
    COEFFICIENT,
    DRIFT,
    NOISE,
    best_model,
    fit_models,
    without_wander,
)
from shiftwatch._stream.kernel.compiler import allocating_step, inlined_step
from shiftwatch._stream.kernel.forecast import INDEPENDENT
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.state import (
    BUCKETS_KEPT,
    JUMP,
    NO_CHANGE,
    SCALE_WIDTHS,
    SHAPE,
    SIZE,
    TREND,
    WARM_UP,
    State,
)
from shiftwatch._stream.kernel.windows import WINDOWS

# An alarm is examined against this many lengths of its window. Older points add little but cost.
_WINDOWS_EXAMINED = 12
_SHORTEST_WINDOW = int(WINDOWS["length"][0])  # stands for a jump's
# No wander excuses a move of this many times the range that the regime had kept to.
_USUAL_RANGES = 2.5
# A change this far back in what was examined rests on a few old values, and on none before them.
_FAR_EDGE = 0.75


@allocating_step
def examine_channel(state: State, number: int, scale: int) -> Finding:
    """Look for a change behind an alarm. Finding none, learn the channel's noise and wander."""
    stream, regime = state.stream[0], state.regimes[number, scale]
    width, most = SCALE_WIDTHS[scale], BUCKETS_KEPT if scale else state.values.shape[1] - 1
    age, is_refit = (stream.stored - regime.start) // width, True
    position, score = 0, 0.0
    if scale == 0 and number == stream.alarm_track:
        refit_is_due = stream.stored >= state.channels[number].refit_at
        window = _SHORTEST_WINDOW if stream.alarm_term == JUMP else stream.alarm_window
        span = most if refit_is_due else WARM_UP + _WINDOWS_EXAMINED * window
        is_refit, most = span >= min(age, most // 2), min(span, most)
        if stream.alarm_term in (SIZE, SHAPE):
            position, score = judge_scores(state, most, wander_share(age, scale))
            if score < 1 and not refit_is_due:
                return nothing()

    series = regime_series(state, number, scale, most)
    if len(series.values) < 2 * SHORTEST_RUN:
        if scale == 0:
            schedule_refit(state, number)
        return nothing()
    fit = fit_models(series.calm, series.time, regime.slope != 0, regime.noise, series.resolution)
    leaning, threshold = regime.leaning if age <= most else 0, state.config[0].threshold
    hypothesis = best_hypothesis(fit, regime.slope != 0, leaning)
    # The step that began the regime is evidence too, for a slope that carries it on.
    goes_on = hypothesis == DRIFT and leaning * fit[DRIFT, COEFFICIENT, INDEPENDENT] > 0
    share = LEAST_WANDER_SHARE if goes_on else wander_share(age, scale)
    finding = judge_level(series, fit, hypothesis, regime.slope, threshold, share, width)
    if finding.kind == NO_CHANGE and regime.slope == 0:
        finding = _beyond_usual_range(state, number, scale, series, fit, leaning)
    if finding.kind == NO_CHANGE and score >= 1:
        finding = scatter_finding(stream, series, position, score)
    is_at_edge = age > most and stream.stored - finding.position > _FAR_EDGE * most * width
    finding = nothing() if is_at_edge and finding.kind != TREND else finding
    calming = end_of_turbulence(series, threshold) if scale == 0 else nothing()
    if finding.kind == NO_CHANGE and calming.kind != NO_CHANGE:
        forget_noise(regime)
        return calming

    if is_refit or finding.kind != NO_CHANGE:
        _learn(state, number, scale, fit, hypothesis, len(series.values), finding.kind != NO_CHANGE)
    return finding


@inlined_step
def _learn(
    state: State, number: int, scale: int, fit: Floats, hypothesis: int, n: int, is_found: bool
) -> None:
    """Keep what a fit of `n` values says of the noise, the wander and the slope."""
    regime = state.regimes[number, scale]
    if is_found or n >= WARM_UP:
        for model in range(len(regime.noise)):
            regime.noise[model] = fit[hypothesis, NOISE, model]
    if scale == 0:
        choose_model(state, number, best_model(fit, hypothesis))
    if not is_found and regime.slope != 0:
        refit_slope(regime, fit)


@inlined_step
def _beyond_usual_range(
    state: State, number: int, scale: int, series: Series, fit: Floats, leaning: int
) -> Finding:
    """A move that a model of wander could absorb, but that goes far outside the series' past."""
    plain, threshold = without_wander(fit), state.config[0].threshold
    hypothesis = best_hypothesis(plain, False, leaning)
    finding = judge_level(series, plain, hypothesis, 0.0, threshold, 1.0, SCALE_WIDTHS[scale])
    if finding.kind == NO_CHANGE:
        return finding
    first = 0 if scale else series.positions[0]
    past = values_between(state, number, scale, first, finding.position)
    is_known = len(past) >= (FEW_VALUES if scale else 2 * WARM_UP)
    is_beyond = is_known and abs(finding.size) > _USUAL_RANGES * usual_range(past)
    return finding if is_beyond else nothing()
