"""The index and the time of each point in the history.

Scraped points have whole milliseconds, in order and not far apart, so their low bits tell them from
the latest point's. The first point of which that is not true makes a state keep them whole.
"""

import numpy as np

from shiftwatch._stream.kernel.compiler import step
from shiftwatch._stream.kernel.state import NO_TIME, State

MILLISECOND = 1_000_000
SHORT_INDEX_BITS, LOW_BITS = 0xFFFF, 0xFFFF_FFFF


@step
def index_at(state: State, slot: int) -> int:
    count = state.stream[0].count
    if len(state.indices):
        return int(count - ((count - np.int64(state.indices[slot])) & LOW_BITS))
    return int(count - ((count - np.int64(state.short_stamps[slot].index)) & SHORT_INDEX_BITS))


@step
def time_at(state: State, slot: int) -> int:
    if len(state.times):
        return int(state.times[slot])
    latest = state.stream[0].last_time // MILLISECOND
    age = (latest - np.int64(state.short_stamps[slot].time)) & LOW_BITS
    return int((latest - age) * MILLISECOND)


@step
def set_stamp(state: State, slot: int, index: int, time: int) -> None:
    if len(state.times):
        state.indices[slot], state.times[slot] = index, time
    else:
        state.short_stamps[slot].index, state.short_stamps[slot].time = index, time // MILLISECOND


@step
def fits_short_stamp(state: State, time: int) -> bool:
    """Whether the short stamps would still be exact after a point at this time."""
    stream, history = state.stream[0], len(state.short_stamps)
    if time == NO_TIME or time % MILLISECOND or time < stream.last_time:
        return False
    if stream.stored == 0:
        return True
    oldest = stream.newest + 1 if stream.newest + 1 < history <= stream.stored else 0
    is_near = time // MILLISECOND - time_at(state, oldest) // MILLISECOND <= LOW_BITS
    return bool(is_near and stream.count - index_at(state, oldest) < SHORT_INDEX_BITS)
