"""Catch gross moves in raw units, where ranks saturate and a forecast soon follows the move."""

from shiftwatch._stream.arrays import Record
from shiftwatch._stream.kernel.compiler import step

SHORTEST_RUN = 5  # fewer odd points in a row are a spike, and never a change
_LONGEST_RUN = 32


@step
def follow_run(channel: Record, deviation: float, usual: float, reach: float) -> None:
    """Count the successive values that lie far to one side of the forecast made before them.

    `usual` is where the channel was expected, and `reach` how far from there is far.
    """
    # Counts often lie exactly that far, where rounding must not decide. And 0 would have no sign.
    reach = reach * (1 + 1e-6) + 1e-300
    is_far = abs(deviation - usual) > reach
    # An old run must not hide a new one, which begins where the forecast had caught up.
    channel.caught_up |= channel.run >= SHORTEST_RUN and not is_far
    if 0 < channel.run < _LONGEST_RUN and not (is_far and channel.caught_up):
        beyond = (deviation - channel.run_origin) * (1 if channel.run_reach > 0 else -1)
        if beyond > abs(channel.run_reach):
            channel.run += 1
            return
    channel.caught_up = False
    if is_far:
        channel.run = 1
        channel.run_origin = usual
        channel.run_reach = reach if deviation > usual else -reach
    else:
        channel.run = 0


@step
def run_is_due(run: int) -> bool:
    """Whether a run is worth examining now: at 5, 6, 8, 12, 16, 24 and 32 points."""
    lowest_bit = run & -run
    return run >= SHORTEST_RUN and (run == SHORTEST_RUN or run <= 3 * lowest_bit)
