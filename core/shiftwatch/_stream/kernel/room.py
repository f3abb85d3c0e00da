"""Tell when a state must grow. Python then moves it to a larger block, and the loop goes on."""

from shiftwatch._stream.kernel.compiler import step
from shiftwatch._stream.kernel.stamps import fits_short_stamp
from shiftwatch._stream.kernel.state import (
    MORE_CYCLES,
    MORE_SCALES,
    NO_TIME,
    NOTHING,
    SCALE_WIDTHS,
    WIDE_STAMPS,
    State,
)

# Rounding may put a point that is just before a cycle's end into the next.
_SHARE_OF_ROOM = 0.999


@step
def room_needed(state: State, time: int) -> int:
    """What a state lacks for a point at this time, whose cycle must be within the ring."""
    config, stream = state.config[0], state.stream[0]
    scales, cycles = len(state.bucket_stamps) + 1, state.cycle_origins.shape[1] - 1
    if len(state.short_stamps) and not fits_short_stamp(state, time):
        return WIDE_STAMPS
    if scales < len(SCALE_WIDTHS) and stream.stored + 1 >= SCALE_WIDTHS[scales]:
        return MORE_SCALES
    if cycles < config.cycles_kept and time != NO_TIME and stream.origin != NO_TIME:
        elapsed = float(time) - float(stream.origin)
        # Points that are dated far back may move the origin.
        if elapsed > _SHARE_OF_ROOM * cycles * config.period or stream.strays:
            return MORE_CYCLES
    return NOTHING
