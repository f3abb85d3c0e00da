"""Judge a change by what the series has done before.

A change is routine while the series has gone about as far, for about as long, several times before.
Once it outgrows or outlasts those precedents, it is news.
"""

import math

from shiftwatch._stream.arrays import Record, Records
from shiftwatch._stream.examination.series import values_between
from shiftwatch._stream.kernel.compiler import allocating_step, plain_int, rare_step, step
from shiftwatch._stream.kernel.state import (
    CORRELATION,
    LEVEL,
    NO_CHANGE,
    NO_TIME,
    OPEN,
    SCALE_WIDTHS,
    TREND,
    UNDONE,
    UNREPORTED,
    State,
)

# The precedents needed. Two at the same time of day are enough, as chance seldom gives those.
_SEVERAL = 3
# A precedent has this share of a change's size and length. A spread is measured half as well.
_ALIKE = 0.8
# How long a precedent counts after it ended: two weekly jobs, or about as long at a point a minute.
MEMORY_NANOSECONDS = 15 * 86_400 * 10**9
MEMORY_POINTS = 20_000


@allocating_step
def is_routine(
    state: State, channel_index: int, change: Record, origin: float, size: float
) -> bool:
    """Whether a change that now stands `size` from `origin` has enough precedents."""
    share = _ALIKE if change.kind <= TREND else _ALIKE / 2
    # Each end of an excursion may be placed a point out.
    distance, length = share * abs(size), share * (change.length - 2)
    config, stream, count = state.config[0], state.stream[0], 0.0
    # What the pattern has since taken over may only be late, so it excuses no more than that.
    age = stream.last_time - change.time if config.by_clock else stream.count - change.index
    is_overdue = change.kind <= TREND and age > config.slack
    first = state.channels[channel_index].comparable_from if is_overdue else 0
    for earlier in state.changes[channel_index]:
        is_past = first <= earlier.position < change.position and _is_remembered(state, earlier)
        if is_past and _is_precedent(earlier, change, distance, length):
            count += _SEVERAL / 2 if _at_same_time(state, earlier, change) else 1
    # The series may also have drifted there and back, which is never logged.
    for scale in range(len(SCALE_WIDTHS) if change.kind <= TREND else 0):
        if count >= _SEVERAL:
            break
        needed, count, run = max(math.ceil(length / SCALE_WIDTHS[scale]), 2), 0, 0
        for value in values_between(state, channel_index, scale, plain_int(0), change.position):
            run = run + 1 if (value - origin) / size >= share else 0
            count += run == needed
    return count >= _SEVERAL


@rare_step
def free_entry(state: State, log: Records) -> int:
    """The entry to overwrite: an unused one, or else the oldest that others can stand in for."""
    chosen, most = 0, -math.inf
    for slot in range(len(log)):
        change = log[slot]
        if change.due != UNREPORTED:
            continue
        if change.kind == NO_CHANGE or not _is_remembered(state, change):
            return slot
        alike = 0
        for other in log:
            alike += _is_precedent(other, change, _ALIKE * change.largest, _ALIKE * change.length)
        spare = min(alike - 1, _SEVERAL) - change.position / state.stream[0].stored
        spare -= len(log) * (change.status == OPEN)
        if spare > most:
            chosen, most = slot, spare
    return chosen


@step
def _is_precedent(earlier: Record, change: Record, distance: float, length: float) -> bool:
    """Whether an earlier change went as far for as long.

    A move of level needs one in its direction, or a burst of noise, which goes both ways.
    """
    goes_that_way = (earlier.size > 0) == (change.size > 0 or earlier.kind > TREND)
    if earlier.kind == NO_CHANGE or (change.kind <= TREND and not goes_that_way):
        return False
    reach = earlier.largest
    if earlier.kind == change.kind == LEVEL and (earlier.is_return or earlier.status == UNDONE):
        # A move between two known levels is no precedent for going beyond both.
        reach += min((earlier.origin - change.origin) * math.copysign(1, change.size), 0.0)
    return bool(
        (earlier.kind == CORRELATION) == (change.kind == CORRELATION)
        and not (earlier.kind == TREND and change.is_abrupt)
        and reach >= distance
        and earlier.length >= length
    )


@step
def _has_clock(state: State, change: Record) -> bool:
    return bool(change.time != NO_TIME and not state.stream[0].clockless)


@step
def _is_remembered(state: State, change: Record) -> bool:
    stream = state.stream[0]
    age = stream.stored - change.position
    if change.status == OPEN or not _has_clock(state, change):
        return bool(change.status == OPEN or age - change.length <= MEMORY_POINTS)
    elapsed = float(stream.last_time) - float(change.time)
    return bool(elapsed * (1 - change.length / age) <= MEMORY_NANOSECONDS)


@step
def _at_same_time(state: State, earlier: Record, change: Record) -> bool:
    config = state.config[0]
    if config.bins == 0 or (config.by_clock and not _has_clock(state, earlier)):
        return False
    gap = change.time - earlier.time if config.by_clock else change.index - earlier.index
    return bool(
        gap > config.period / 2 and (gap + config.slack) % config.period <= 2 * config.slack
    )
