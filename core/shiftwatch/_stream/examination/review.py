"""Look at open changes again as they age: are they over, or have they become news?"""

import math

import numpy as np

from shiftwatch._stream.arrays import Record
from shiftwatch._stream.examination.precedents import is_routine
from shiftwatch._stream.examination.samples import despike, mean, mean_gap
from shiftwatch._stream.examination.scatter import evidence_since
from shiftwatch._stream.examination.series import last_expected, oldest_held, values_between
from shiftwatch._stream.kernel.clock_shifts import explained_by_clock_shift
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step, step
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.profiles import NO_PATTERN
from shiftwatch._stream.kernel.returns import has_returned
from shiftwatch._stream.kernel.state import (
    AS_NEWS,
    AS_ROUTINE,
    FADED,
    SCALE_WIDTHS,
    SPREAD,
    TREND,
    UNREPORTED,
    State,
)


@step
def next_review(change: Record) -> int:
    """When a change is a quarter older than at its last review; once reported, twice as old."""
    wait = change.length // 4 if change.reported == UNREPORTED else change.length
    return int(change.position + change.length + max(wait, SHORTEST_RUN - 1))


@allocating_step
def review(state: State, channel_index: int, change: Record) -> None:
    """Measure a change afresh against twice its age of the past, and report it if it is due.

    So the end of a short excursion, which is a large move from its peak, soon measures nothing.
    """
    end, start = state.stream[0].stored, change.position
    age, origin, size = end - start, change.origin, change.size
    is_new = age == change.length
    first = start - 2 * age
    recent = start if is_new and change.kind != TREND else end - max(age // 4, SHORTEST_RUN)
    # A spread that was just found has just been measured, on more points than these.
    if change.kind <= TREND or (change.kind == SPREAD and not is_new):
        for earlier in state.changes[channel_index]:
            if earlier.reported == AS_NEWS and first < earlier.position < start:
                first = earlier.position
        before = _measure(state, channel_index, change.kind, first, start)
        now = _measure(state, channel_index, change.kind, recent, end)
        origin = origin if np.isnan(before) else before
        size = size if np.isnan(now) else now - origin
    share, error = size / change.size, 2 * change.noise / math.sqrt(end - recent) / abs(change.size)
    if has_returned(share + error):
        change.status = FADED
        report_if_deferred(state, change)
        return
    change.length, change.largest = age, max(change.largest, (share - error) * abs(change.size))
    if change.reported != UNREPORTED or change.is_return or has_returned(share):
        return
    # A further move is another change. But a ramp must not pass for one clock shift after another.
    own_size = size if change.kind == TREND else min(share, 1) * change.size
    if _is_too_small(state, channel_index, change, own_size):
        return
    if _pattern_explains(state, channel_index, change, (first, start, recent), own_size, size):
        return
    change.is_deferred = is_routine(state, channel_index, change, origin, own_size)
    if not change.is_deferred:
        report(state, change, AS_NEWS)


@rare_step
def report_if_deferred(state: State, change: Record) -> None:
    """A routine change is held back while it may yet become news, so that it is one event."""
    if change.is_deferred:
        report(state, change, AS_ROUTINE)


@rare_step
def report(state: State, change: Record, report_status: int) -> None:
    """Have a change reported, unless another channel's part in it has been."""
    change.reported, change.is_deferred, stream = report_status, False, state.stream[0]
    gap = min(
        abs(change.position - stream.reported_at[report_status]),
        abs(change.position - stream.reported_at[AS_NEWS]),
    )
    if len(state.channels) > 1:
        if report_status == UNREPORTED or gap <= max(SHORTEST_RUN - 1, change.length // 4):
            return
        stream.reported_at[report_status] = change.position
        for each in range(len(state.channels)):
            state.channels[each].evidence = evidence_since(state, each, change.position)
    if report_status == AS_NEWS or state.config[0].report_routine:
        change.due = report_status


@step
def _is_too_small(state: State, channel_index: int, change: Record, size: float) -> bool:
    """Whether a change is not yet surely as large as `min_effect` and `min_change` ask."""
    config = state.config[0]
    size = max(abs(size) - 2 * change.noise / math.sqrt(change.length), 0.0)
    level = abs(change.origin + last_expected(state, channel_index))
    is_minor = change.kind <= TREND and size < config.min_change * level
    return bool(is_minor or size < config.min_effect * change.noise)


@step
def _pattern_explains(
    state: State,
    channel_index: int,
    change: Record,
    positions: tuple[int, int, int],
    own_size: float,
    size: float,
) -> bool:
    """Whether, for now, the pattern may only have come early or late, or a jump of it in part."""
    channel = state.channels[channel_index]
    if channel.pattern == NO_PATTERN:
        return False
    if abs(own_size) < channel.edge_height:
        return True
    is_gradual = change.kind <= TREND and not change.is_abrupt
    return bool(is_gradual and explained_by_clock_shift(state, channel_index, positions, size))


@allocating_step
def _measure(state: State, channel_index: int, kind: int, first: int, end: int) -> float:
    """A channel's level or spread between two positions, or NaN if it is no longer known."""
    # The scale must hold at least the later half, and five buckets will do. They show no spread.
    scale, middle = 0, max((first + end) // 2, state.channels[channel_index].comparable_from)
    coarsest = 0 if kind == SPREAD else len(SCALE_WIDTHS) - 1
    while scale < coarsest and (
        oldest_held(state, channel_index, scale) > middle
        or end - first >= SHORTEST_RUN * SCALE_WIDTHS[scale + 1]
    ):
        scale += 1
    values = despike(values_between(state, channel_index, scale, first, end))
    if len(values) < (1 if scale else SHORTEST_RUN):
        return np.nan
    return mean_gap(values) if kind == SPREAD else mean(values)
