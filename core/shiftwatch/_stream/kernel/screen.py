"""The adaptive method's loop: score each point once, and stop when something looks changed."""

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers, Record
from shiftwatch._stream.kernel.axes import axes_are_due, axis_score, learn_covariance, refresh_axes
from shiftwatch._stream.kernel.compiler import entry, step
from shiftwatch._stream.kernel.forecast import residual_of
from shiftwatch._stream.kernel.intake import admit
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN, follow_return, follow_run, run_is_due
from shiftwatch._stream.kernel.ranks import (
    SCORE_LIMIT,
    SCORE_UNIT,
    interdecile_range,
    jitter,
    normal_score,
    rank_and_keep,
)
from shiftwatch._stream.kernel.state import JUMP, LONGEST_WINDOW, NO_ALARM, RETURN, State
from shiftwatch._stream.kernel.windows import SCORE_LEVELS, push, strongest_window

WARM_UP = 32
# The screen passes on less evidence than the examination needs, which finds the best split where
# the windows only come near it. Sequential ranks understate a change further when the baseline is
# short or full of ties. These are shares of the threshold.
USUAL_THRESHOLD = 0.95
YOUNG_THRESHOLD = 0.67
TIED_THRESHOLD = 0.75
_RELAX_EVERY = 64


@entry
def screen(state: State, points: Floats, times: Integers, row: int) -> int:
    """Take in points from `row` on. Returns the row after one that needs a closer look, or −1."""
    counts = np.empty(SCORE_LEVELS, np.int64)
    rotated = np.empty(state.axes.shape)
    return _screen(state, points, times, row, counts, rotated)


@entry
def rescore(state: State) -> None:
    """Score the current regime afresh, after a change or a new forecast."""
    stream = state.stream[0]
    stream.scored = 0
    for channel in state.channels:
        channel.ranked = channel.waiting = channel.oldest_block = 0
        channel.run = channel.home_run = 0
        channel.level = channel.velocity = 0.0
    for track in state.tracks:
        track.variance_points = 0
    history = len(state.indices)
    for position in range(max(stream.regime_start, stream.stored - history + 1), stream.stored):
        _score(state, position % history)


@step
def _screen(
    state: State, points: Floats, times: Integers, start: int, counts: Integers, rotated: Floats
) -> int:
    stream = state.stream[0]
    stream.alarm_track = NO_ALARM
    for row in range(start, len(points)):
        if not admit(state, points, times, row):
            continue
        in_run = _score(state, stream.newest)
        if len(state.channels) > 1:
            learn_covariance(state)
            if axes_are_due(state):
                refresh_axes(state, rotated)
        if stream.stored % _RELAX_EVERY == 0:
            _relax_inflation(state)
        if stream.stored >= WARM_UP and (
            (in_run and (_returned(state) or _jumped(state))) or _window_moved(state, counts)
        ):
            return row + 1
        if stream.stored in (stream.refit_at, stream.review_at):
            return row + 1
    return -1


@step
def _score(state: State, slot: int) -> bool:
    """Give every track its score for a point of the history. A gap is filled with pure noise.

    Returns whether any channel is in a run, far from its forecast or back at its last level.
    """
    in_run = False
    stream = state.stream[0]
    index, dim = state.indices[slot], len(state.channels)
    for number in range(dim):
        channel = state.channels[number]
        probability = jitter(index, number)
        value = state.values[number, slot]
        if not np.isnan(value):
            deviation = value - channel.centre - channel.slope * (index - channel.origin)
            if channel.ranked >= SHORTEST_RUN:
                usual = channel.level + state.baseline[number, channel.ranked // 2]
                follow_run(channel, deviation, usual, interdecile_range(state, number))
            follow_return(channel, value, stream.scored)
            in_run |= channel.run + channel.home_run > 0
            probability = rank_and_keep(state, number, residual_of(channel, deviation), probability)
        score = normal_score(probability)
        channel.score = np.nan if np.isnan(value) else score / SCORE_UNIT
        push(state.tracks[number], stream.scored, score)
    for number in range(dim, len(state.tracks)):
        score = normal_score(jitter(index, number))
        projection = axis_score(state, number - dim, score / SCORE_UNIT)
        if not np.isnan(projection):
            score = min(max(int(np.rint(projection * SCORE_UNIT)), -SCORE_LIMIT), SCORE_LIMIT)
        push(state.tracks[number], stream.scored, score)
    stream.scored += 1
    return in_run


@step
def _returned(state: State) -> bool:
    """Raise an alarm for a channel that is back at its last level, if any is."""
    for number in range(len(state.channels)):
        channel = state.channels[number]
        if run_is_due(channel.home_run) and not np.isnan(channel.score):
            _raise_alarm(state.stream[0], number, RETURN, channel.home_run)
            return True
    return False


@step
def _jumped(state: State) -> bool:
    """Raise an alarm for the channel that has jumped furthest, if any has."""
    stream = state.stream[0]
    furthest = 0.0
    for number in range(len(state.channels)):
        channel = state.channels[number]
        if run_is_due(channel.run) and not np.isnan(channel.score):
            line = channel.centre + channel.slope * (stream.count - 1 - channel.origin)
            move = state.values[number, stream.newest] - line - channel.run_origin
            if move / channel.run_reach > furthest:
                furthest = move / channel.run_reach
                _raise_alarm(stream, number, JUMP, channel.run)
    return furthest > 0


@step
def _window_moved(state: State, counts: Integers) -> bool:
    """Raise an alarm for the track whose windows are furthest past their threshold, if any is."""
    stream = state.stream[0]
    if stream.scored & 1 or stream.stored < stream.resting_until:
        return False
    strongest = 0.0
    for number in range(len(state.tracks)):
        is_channel = number < len(state.channels)
        threshold = stream.threshold * (_leniency(state, number) if is_channel else 1.0)
        evidence, term, length = strongest_window(
            state.tracks[number], stream.scored, threshold, is_channel, counts
        )
        if length and evidence / threshold > strongest:
            strongest = evidence / threshold
            _raise_alarm(stream, number, term, length)
    return strongest > 0


@step
def _leniency(state: State, number: int) -> float:
    """The share of the threshold at which a channel's windows ask for an examination."""
    size = state.channels[number].ranked
    if size == 0 or state.baseline[number, 0] == state.baseline[number, size - 1]:
        return np.inf  # a constant's scores are tie-breaks alone
    youth = max(0.0, 1 - size * (1 / LONGEST_WINDOW))
    leniency = USUAL_THRESHOLD - (USUAL_THRESHOLD - YOUNG_THRESHOLD) * youth
    return float(
        min(leniency, TIED_THRESHOLD) if interdecile_range(state, number) == 0 else leniency
    )


@step
def _relax_inflation(state: State) -> None:
    kept = 1 - _RELAX_EVERY * (1 - state.stream[0].forgetting) / 2
    for number in range(len(state.tracks)):
        inflation = state.tracks[number].inflation
        for term in range(len(inflation)):
            inflation[term] = 1 + (inflation[term] - 1) * kept


@step
def _raise_alarm(stream: Record, track: int, term: int, window: int) -> None:
    stream.alarm_track, stream.alarm_term, stream.alarm_window = track, term, window
