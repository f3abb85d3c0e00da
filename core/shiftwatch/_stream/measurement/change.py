"""Work out all the numbers of an entry of the change log, in one compiled call."""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch._stream.arrays import Record
from shiftwatch._stream.examination.level import LOCAL_VALUES
from shiftwatch._stream.kernel.compiler import entry, plain_int, step
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.locations import state_at
from shiftwatch._stream.kernel.ordering import median
from shiftwatch._stream.kernel.profiles import NO_PATTERN
from shiftwatch._stream.kernel.stamps import index_at, time_at
from shiftwatch._stream.kernel.state import (
    AS_ROUTINE,
    LEVEL,
    NO_TIME,
    RESHAPE,
    SPREAD,
    TREND,
    UNREPORTED,
    State,
)
from shiftwatch._stream.measurement.comparison import (
    FORGOTTEN,
    Contrast,
    compare,
    distance_outside,
    median_follows,
)
from shiftwatch._stream.measurement.magnitude import magnitude_of, past_range
from shiftwatch._stream.measurement.quoting import quoted, with_expected
from shiftwatch._stream.measurement.samples import is_held, samples_of, take_off_slope
from shiftwatch._stream.measurement.stretch import expected_at, read_stretch

# Means that are this many standard errors apart have moved.
_CLEAR_SHIFT = 3.0


class Measurement(NamedTuple):
    """A change, as one channel shows it. See `Account` and `Circumstances` for the fields."""

    contrast: Contrast
    kind: int
    start: tuple[int, int]  # the index and the time
    detected: tuple[int, int]
    score: float
    slopes: tuple[float, float]
    circumstances: tuple[bool, bool, float, float]
    novelty: float
    magnitude: float
    routine: bool
    is_held: bool  # by the history


@entry
def measure_change(location: tuple[int, int], lead: int, slot: int, channel: int) -> Measurement:
    """Measure an entry of the log of `lead` in any channel. The entry is then no longer due.

    The points after it are those for which it is known to have held. Only the lead has a novelty
    and a magnitude.
    """
    state = state_at(location[0], location[1])
    change, is_lead = state.changes[lead, slot], channel == lead
    position, end = change.position, change.position + change.length
    has_points = is_held(state, change)
    first = position - change.reference if has_points else end
    points = read_stretch(state, channel, first, position, end)
    # The series is where its values are, whatever slope is taken off them.
    count = LOCAL_VALUES if change.kind == TREND else len(points.values)
    level_now = median(points.values[points.start :][-count:])
    if is_lead and change.kind != TREND and change.old_slope:
        take_off_slope(state, points, change)
    before, after = samples_of(state, channel, is_lead, change, points)
    level_now = level_now if has_points else median(after)
    contrast = with_expected(compare(before, after), points)
    kind, novelty, magnitude = _kind(change, contrast, points.start), 0.0, 0.0
    if is_lead:
        low, high = past_range(state, lead, position)
        novelty = distance_outside(low, high, level_now)
        if kind <= SPREAD and not change.is_return:
            magnitude = magnitude_of(
                state, lead, position, points, contrast, kind == SPREAD, level_now, high - low
            )
    if np.isnan(expected_at(state, channel, end - 1)):
        contrast = Contrast(*(contrast[:4] + (plain_int(FORGOTTEN),) + contrast[5:]))  # noqa: RUF005
    elif has_points and points.expected[-1]:
        contrast = quoted(contrast, points, median_follows(contrast), change.is_return)
    newest = state.stream[0].newest
    detected = index_at(state, newest), time_at(state, newest)
    is_routine, change.due = change.due == AS_ROUTINE, UNREPORTED
    return Measurement(
        contrast,
        kind,
        (change.index, change.time),
        detected,
        max(np.float64(change.score), 1.0),
        (change.old_slope, _new_slope(change)),
        _circumstances(state, lead, change, detected),
        novelty,
        magnitude,
        is_routine,
        has_points,
    )


@step
def _kind(change: Record, contrast: Contrast, held_before: int) -> int:
    """The test that found a change of scatter is not always the one that describes it best."""
    if (change.kind != SPREAD and change.kind != RESHAPE) or held_before < SHORTEST_RUN:
        return plain_int(change.kind)
    of_mean, of_size, of_shape = contrast.term_shares
    shift = abs(contrast.new_mean - contrast.old_mean)
    if shift > _CLEAR_SHIFT * contrast.shift_error and of_mean > 0.5:
        return LEVEL
    # The test that found it is overruled only by a term that is twice as large.
    preference = 2 if change.kind == RESHAPE else 0.5
    return RESHAPE if preference * of_shape > of_size else SPREAD


@step
def _new_slope(change: Record) -> float:
    """The log drops the slope of a trend that is over, which leaves how far it went."""
    if change.kind != TREND or change.slope or change.is_return:
        return float(change.slope)
    distance = math.copysign(max(change.largest, abs(change.size)), change.size)
    return float(change.old_slope + distance / change.length)


@step
def _circumstances(
    state: State, lead: int, change: Record, detected: tuple[int, int]
) -> tuple[bool, bool, float, float]:
    stream, duration, interval = state.stream[0], 0.0, 0.0
    if change.time != NO_TIME and detected[1] != NO_TIME and not stream.clockless:
        seconds = (np.float64(detected[1]) - np.float64(change.time)) / 1e9
        interval = seconds / (detected[0] - change.index)
        duration = seconds * (change.length / (stream.stored - change.position))
    return state.channels[lead].pattern != NO_PATTERN, change.is_return, interval, duration
