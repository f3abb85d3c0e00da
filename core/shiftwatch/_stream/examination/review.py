"""Look at open changes again as they age: are they over, or have they become news?"""

import math

import numpy as np

from shiftwatch._stream.arrays import Record
from shiftwatch._stream.examination.change_log import announce
from shiftwatch._stream.examination.level import Finding, nothing, place_step
from shiftwatch._stream.examination.precedents import verdict
from shiftwatch._stream.examination.samples import despike, mean, mean_gap
from shiftwatch._stream.examination.series import bucket_summaries, oldest_held, values_between
from shiftwatch._stream.kernel.compiler import allocating_step, inlined_step, step
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.state import (
    AS_NEWS,
    FADED,
    LEVEL,
    SCALE_WIDTHS,
    SPREAD,
    TREND,
    State,
)

# The end of a step of this many standard deviations can be placed without a test of its own.
_PLAIN_STEP = 3


@step
def next_review(change: Record) -> int:
    """The position at which a change is a quarter older than when it was last seen to hold."""
    return int(change.position + change.length + max(change.length // 4, SHORTEST_RUN - 1))


@allocating_step
def review(state: State, number: int, change: Record) -> Finding:
    """Measure a change afresh, against as much of the past as its age calls for.

    So the end of a short excursion, which is a large move from its peak, soon measures nothing.
    """
    end = state.stream[0].stored
    age, origin, size = end - change.position, change.origin, change.size
    # A spread that was just found has just been measured, on more points than these.
    if change.kind <= TREND or (change.kind == SPREAD and age > change.length):
        recent = (
            age if age == change.length and change.kind != TREND else max(age // 4, SHORTEST_RUN)
        )
        first = change.position - 2 * age
        for earlier in state.changes[number]:
            if earlier.reported == AS_NEWS and first < earlier.position < change.position:
                first = earlier.position
        before = _measure(state, number, change.kind, first, change.position)
        origin = origin if np.isnan(before) else before
        now = _measure(state, number, change.kind, end - recent, end)
        size = size if np.isnan(now) else now - origin
        error = 2 * change.noise / math.sqrt(recent)
        distance = size * math.copysign(1, change.size)
        if distance <= abs(change.size) / 2 - error:
            change.status = FADED
            return _return_of(state, number, change, now)
        change.largest = max(change.largest, distance - error)
        if change.kind == TREND and distance < abs(change.slope) * age / 3:
            change.slope = 0.0
        if distance < abs(change.size) / 2:
            change.length = age
            return nothing()
        if change.kind != TREND:  # a further move is another change
            size = math.copysign(min(abs(size), abs(change.size)), size)
    change.length = age
    if change.reported != AS_NEWS and not change.is_return:
        announce(state, change, verdict(state, number, change, origin, size))
    return nothing()


@inlined_step
def _return_of(state: State, number: int, change: Record, now: float) -> Finding:
    """The way back from a plain step, which may have been too short or noisy to be a baseline."""
    is_plain_step = change.kind == LEVEL and abs(change.size) > _PLAIN_STEP * change.noise
    is_last = state.regimes[number, 0].start == change.position
    is_back = abs(now - change.origin) < abs(change.size) / 4
    if not (is_plain_step and is_last and is_back) or change.is_return or change.old_slope:
        return nothing()
    end = state.stream[0].stored
    first = max(change.position, oldest_held(state, number, 0))
    values = values_between(state, number, 0, first, end)
    level, size = change.origin + change.size, now - change.origin - change.size
    start = place_step(values, len(values) // 2, len(values), level, size, change.noise)
    if min(start, len(values) - start) < SHORTEST_RUN:
        return nothing()
    position, score = end - len(values) + start, float(np.float64(change.score))
    return Finding(LEVEL, position, score, level, size, change.noise, 0.0, start, False)


@allocating_step
def _measure(state: State, number: int, kind: int, first: int, end: int) -> float:
    """A channel's level or spread between two positions, or NaN if it is no longer known."""
    # The finest scale that holds at least the later half will do.
    scale, middle = 0, max((first + end) // 2, state.channels[number].comparable_from)
    while scale < len(SCALE_WIDTHS) - 1 and oldest_held(state, number, scale) > middle:
        scale += 1
    if kind == SPREAD and scale:
        values = bucket_summaries(state, number, scale, first, end, kind == SPREAD)
    else:
        values = despike(values_between(state, number, scale, first, end))
    if len(values) < (SHORTEST_RUN if scale == 0 else 1):
        return np.nan
    return mean_gap(values) if kind == SPREAD and scale == 0 else mean(values)
