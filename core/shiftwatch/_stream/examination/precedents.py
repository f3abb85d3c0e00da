"""Judge a change by what the series has done before.

A change is routine while the series has gone about as far, for about as long, several times before.
Once it outgrows or outlasts those precedents, it is news.
"""

import math

from shiftwatch._stream.arrays import Record, Records
from shiftwatch._stream.examination.series import bucket_summaries, last_expected, values_between
from shiftwatch._stream.kernel.compiler import (
    allocating_step,
    inlined_step,
    plain_int,
    rare_step,
    step,
)
from shiftwatch._stream.kernel.forecast import MODELS
from shiftwatch._stream.kernel.state import (
    AS_NEWS,
    AS_ROUTINE,
    CORRELATION,
    LEVEL,
    NO_CHANGE,
    NO_TIME,
    OPEN,
    SCALE_WIDTHS,
    SPREAD,
    TREND,
    UNREPORTED,
    State,
)

# The precedents needed, and what one at the same time of day counts for.
_SEVERAL = 3
_SAME_TIME = 1.5
# A precedent has at least this share of a change's size, and of its length. A spread is measured
# about twice as roughly as a level, and its start and end are placed as much worse.
_ALIKE = 0.8
_ALIKE_SCATTER = 0.4
# A move of fewer than this many times a pattern's own error may be the pattern's fault.
_PATTERN_ERRORS = 4
# How long a precedent counts after it ended: two weekly jobs, or about as long at a point a minute.
MEMORY_NANOSECONDS = 15 * 86_400 * 10**9
MEMORY_POINTS = 20_000


@inlined_step
def verdict(state: State, number: int, change: Record, origin: float, size: float) -> int:
    """How a change deserves to be reported, now that it stands `size` from `origin`."""
    if _is_too_small(state, number, change, size):
        return UNREPORTED
    config, stream = state.config[0], state.stream[0]
    share = _ALIKE if change.kind <= TREND else _ALIKE_SCATTER
    # Each end of an excursion may be placed a point out.
    distance, length = share * abs(size), share * (change.length - 2)
    age = stream.last_time - change.time if config.by_clock else stream.count - change.index
    # What the pattern has since taken over may only be late, so it excuses no more than that.
    is_overdue = change.kind <= TREND and age > config.slack
    first = state.channels[number].comparable_from if is_overdue else 0
    count = 0.0
    for earlier in state.changes[number]:
        is_past = first <= earlier.position < change.position and _is_remembered(state, earlier)
        if is_past and _is_precedent(earlier, change, distance, length):
            count += _SAME_TIME if _at_same_time(state, earlier, change) else 1
    if count < _SEVERAL and change.kind <= SPREAD and not _is_leap(state, number, change):
        count = _excursions(state, number, change, origin, _ALIKE * size, length)
    return AS_ROUTINE if count >= _SEVERAL else AS_NEWS


@rare_step
def free_entry(state: State, log: Records) -> int:
    """The entry to overwrite: one that is no longer needed, or else the most often repeated."""
    chosen, most = 0, -math.inf
    for slot in range(len(log)):
        change = log[slot]
        if change.due != UNREPORTED:
            continue
        if change.kind == NO_CHANGE or not _is_remembered(state, change):
            return slot
        covering = -len(log) * (change.status == OPEN) - change.position / state.stream[0].stored
        for other in log:
            covering += _is_precedent(other, change, change.largest, change.length)
        if covering > most:
            chosen, most = slot, covering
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
    if earlier.is_return and earlier.kind == change.kind == LEVEL:
        # Coming back from one side is no precedent for leaving on the other.
        reach = (earlier.origin + earlier.size - change.origin) * math.copysign(1, change.size)
    if earlier.kind == TREND and change.is_abrupt:
        return False
    return bool(
        (earlier.kind == CORRELATION) == (change.kind == CORRELATION)
        and reach >= distance
        and earlier.length >= length
    )


@allocating_step
def _excursions(
    state: State, number: int, change: Record, origin: float, distance: float, length: float
) -> int:
    """How often earlier points or buckets stayed `distance` from `origin` for `length`.

    These need not have been found as changes: the series may have drifted there and back.
    """
    most, first = 0, plain_int(0)
    for scale in range(len(SCALE_WIDTHS)):
        count = run = 0
        needed = max(math.ceil(length / SCALE_WIDTHS[scale]), 2)
        if scale or change.kind == SPREAD:
            past = bucket_summaries(
                state, number, scale, first, change.position, change.kind == SPREAD
            )
        else:
            past = values_between(state, number, scale, first, change.position)
        for value in past:
            run = run + 1 if (value - origin) / distance >= 1 else 0
            count += run == needed
        most = max(most, count)
    return most


@step
def _is_leap(state: State, number: int, change: Record) -> bool:
    """An abrupt step in a series that wanders is unlike its drifts, however far they went."""
    return bool(change.is_abrupt and MODELS[state.channels[number].model].persistence == 1)


@step
def _is_too_small(state: State, number: int, change: Record, size: float) -> bool:
    """Whether a change is not yet surely as large as `min_effect` and `min_change` ask."""
    config = state.config[0]
    if abs(size) < _PATTERN_ERRORS * state.channels[number].pattern_error:
        return True
    size = max(abs(size) - 2 * change.noise / math.sqrt(change.length), 0.0)
    level = abs(change.origin + last_expected(state, number))
    is_minor = change.kind <= TREND and size < config.min_change * level
    return bool(is_minor or size < config.min_effect * change.noise)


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
