"""The adaptive method's loop: score each point once, and stop when something looks changed."""

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers, Record
from shiftwatch._stream.kernel.axes import axes_are_due, axis_score, learn_covariance, refresh_axes
from shiftwatch._stream.kernel.buckets import close_buckets
from shiftwatch._stream.kernel.compiler import inlined_step, rare_step, step
from shiftwatch._stream.kernel.forecast import residual_of
from shiftwatch._stream.kernel.intake import admit
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN, follow_gaps, follow_run, run_is_due
from shiftwatch._stream.kernel.ranks import (
    SCORE_LIMIT,
    SCORE_UNIT,
    interdecile_range,
    jitter,
    normal_score,
    rank_and_keep,
)
from shiftwatch._stream.kernel.room import room_needed
from shiftwatch._stream.kernel.stamps import index_at
from shiftwatch._stream.kernel.state import JUMP, NO_ALARM, NO_TIME, SCALE_WIDTHS, WARM_UP, State
from shiftwatch._stream.kernel.windows import SCORE_LEVELS, push, strongest_window

_BUCKET_WIDTH = int(SCALE_WIDTHS[1])


@inlined_step
def screen(state: State, points: Floats, times: Integers, row: int) -> int:
    """Take in points from `row` on. Returns the next, if the state needs attention, or else −1."""
    counts = np.empty(SCORE_LEVELS, np.int64)
    rotated = np.empty(state.axes.shape)
    return _screen(state, points, times, row, counts, rotated)


@rare_step
def rescore(state: State, channel_index: int) -> None:
    """Score a channel's regime afresh, after a change or with a new forecast."""
    channel, track, end = (
        state.channels[channel_index],
        state.tracks[channel_index],
        state.stream[0].stored,
    )
    track.scored = track.resting_until = 0
    channel.ranked = channel.waiting = channel.oldest_block = channel.run = 0
    channel.level = channel.velocity = 0.0
    history = state.values.shape[1]
    for position in range(max(state.regimes[channel_index, 0].start, end - history + 1), end):
        _score_channel(state, channel_index, position % history)


@step
def _screen(
    state: State, points: Floats, times: Integers, start: int, counts: Integers, rotated: Floats
) -> int:
    stream, dim = state.stream[0], len(state.channels)
    for row in range(start, len(points)):
        stream.alarm_track = NO_ALARM
        stream.needs = room_needed(state, times[row] if len(times) else NO_TIME)
        if stream.needs:
            return row
        is_stored = admit(state, points, times, row)
        if stream.unit_changed:
            return row + 1
        if not is_stored:
            continue
        in_run = is_due = False
        for channel_index in range(dim):
            _score_channel(state, channel_index, stream.newest)
            in_run |= state.channels[channel_index].run > 0
        if dim > 1:
            _follow_axes(state, rotated)
        if stream.stored % _BUCKET_WIDTH == 0:
            is_due |= close_buckets(state, stream.stored)
        if stream.stored >= WARM_UP:
            is_due |= (in_run and _jumped(state)) or _window_moved(state, counts)
        stream.has_stopped = is_due or stream.stored >= stream.visit_at
        if stream.has_stopped or stream.excursion_due >= 0:
            return row + 1
    return -1


@step
def _score_channel(state: State, channel_index: int, slot: int) -> None:
    """Give a channel its score for a point of the history. A gap is filled with pure noise."""
    channel, index = state.channels[channel_index], index_at(state, slot)
    value = state.values[channel_index, slot]
    if np.isnan(value):
        probability = jitter(index, channel_index)
    else:
        deviation = value - channel.centre - channel.slope * (index - channel.origin)
        reach = interdecile_range(state, channel_index)
        if channel.ranked >= SHORTEST_RUN:
            usual = channel.level + state.baseline[channel_index, channel.ranked // 2]
            follow_run(channel, deviation, usual, reach)
        residual = residual_of(channel, deviation)
        follow_gaps(channel, residual, reach)
        probability = rank_and_keep(state, channel_index, residual, index)
    score = normal_score(probability)
    channel.score = np.nan if np.isnan(value) else score / SCORE_UNIT
    state.scores[channel_index, slot] = score
    push(state.tracks[channel_index], score)


@step
def _follow_axes(state: State, rotated: Floats) -> None:
    _score_axes(state, state.stream[0].newest)
    learn_covariance(state)
    if axes_are_due(state):
        refresh_axes(state, rotated)


@step
def _score_axes(state: State, slot: int) -> None:
    dim = len(state.channels)
    for track_index in range(dim, len(state.tracks)):
        score = normal_score(jitter(index_at(state, slot), track_index))
        projection = axis_score(state, track_index - dim, score / SCORE_UNIT)
        if not np.isnan(projection):
            score = min(max(int(np.rint(projection * SCORE_UNIT)), -SCORE_LIMIT), SCORE_LIMIT)
        state.scores[track_index, slot] = score
        push(state.tracks[track_index], score)


@rare_step
def _jumped(state: State) -> bool:
    """Raise an alarm for the channel that has jumped furthest, if any has."""
    stream = state.stream[0]
    furthest = 0.0
    for channel_index in range(len(state.channels)):
        channel = state.channels[channel_index]
        if run_is_due(channel.run) and not np.isnan(channel.score):
            line = channel.centre + channel.slope * (stream.count - 1 - channel.origin)
            move = state.values[channel_index, stream.newest] - line - channel.run_origin
            if move / channel.run_reach > furthest:
                furthest = move / channel.run_reach
                _raise_alarm(stream, channel_index, JUMP, channel.run, 0.0)
    return furthest > 0


@step
def _window_moved(state: State, counts: Integers) -> bool:
    """Raise an alarm for the track whose windows are furthest past the threshold, if any is."""
    strongest, has_alarm = state.config[0].threshold, False
    for track_index in range(len(state.tracks)):
        is_channel = track_index < len(state.channels)
        if state.tracks[track_index].scored & 1 or (
            is_channel and _is_constant(state, track_index)
        ):
            continue
        evidence, term, length = strongest_window(
            state.tracks[track_index], strongest, is_channel, counts
        )
        if length:
            strongest, has_alarm = evidence, True
            _raise_alarm(state.stream[0], track_index, term, length, evidence)
    return has_alarm


@step
def _is_constant(state: State, channel_index: int) -> bool:
    """A constant's scores are tie-breaks alone."""
    size, baseline = state.channels[channel_index].ranked, state.baseline[channel_index]
    return bool(size == 0 or baseline[0] == baseline[size - 1])


@step
def _raise_alarm(stream: Record, track: int, term: int, window: int, evidence: float) -> None:
    stream.alarm_track, stream.alarm_term = track, term
    stream.alarm_window, stream.alarm_evidence = window, evidence
