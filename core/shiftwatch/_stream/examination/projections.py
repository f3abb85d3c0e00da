"""Examine an alarm on a principal axis: a change that no channel shows by itself."""

import math

from shiftwatch._stream.examination.finding import Finding, nothing
from shiftwatch._stream.examination.samples import deviation, mean
from shiftwatch._stream.examination.scatter import evidence_since, locate_alarm
from shiftwatch._stream.examination.series import regime_series, split_at
from shiftwatch._stream.examination.wander import wander_share
from shiftwatch._stream.kernel.compiler import allocating_step, plain_int, rare_step
from shiftwatch._stream.kernel.state import CORRELATION, LEVEL, MEAN, State


@allocating_step
def examine_axis(state: State) -> tuple[int, Finding]:
    """The channel with the largest part in the current alarm, and what was found."""
    stream, history = state.stream[0], state.values.shape[1]
    track = state.tracks[stream.alarm_track]
    lead, evidence = _most_changed(state, stream.stored - stream.alarm_window)
    if evidence > stream.alarm_evidence / 2:
        state.channels[lead].refit_at = stream.stored  # it is this channel's own change, if any
        return lead, nothing()
    share = wander_share(track.scored, plain_int(0), state.changes[0, :0])
    position, score = locate_alarm(state, history, share)
    if score < 1:
        return lead, nothing()
    if stream.alarm_term != MEAN:
        loadings = state.axes[stream.alarm_track - len(state.channels)]
        for index in range(len(loadings)):
            lead = index if abs(loadings[index]) > abs(loadings[lead]) else lead
        # A mean that moved by this many standard deviations would have given the same evidence.
        size = math.sqrt(2 * stream.alarm_evidence / (stream.stored - position))
        return lead, Finding(CORRELATION, position, score, 0.0, size, 1.0, 0.0, history, False)
    lead, _ = _most_changed(state, position)
    series = regime_series(state, lead, 0, history)
    start = split_at(series, position)
    if start == 0:
        return lead, nothing()
    old, noise = mean(series.despiked[:start]), deviation(series.despiked[:start])
    size = mean(series.despiked[start:]) - old
    old += state.regimes[lead, 0].slope * series.time[start]
    if abs(size) <= series.resolution:
        return lead, nothing()
    return lead, Finding(LEVEL, position, score, old, size, noise, 0.0, start, False)


@rare_step
def forget_covariance(state: State) -> None:
    """Estimate the covariance afresh, from the next points on."""
    state.stream[0].covariance_points = 0
    for track in state.tracks[len(state.channels) :]:
        track.variance_points = track.scored = track.resting_until = 0


@rare_step
def _most_changed(state: State, position: int) -> tuple[int, float]:
    lead, strongest = 0, 0.0
    for index in range(len(state.channels)):
        evidence = evidence_since(state, index, position)
        if evidence > strongest:
            lead, strongest = index, evidence
    return lead, strongest
