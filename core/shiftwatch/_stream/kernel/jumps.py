"""Catch gross moves in raw units, where ranks saturate and a forecast soon follows the move."""

from shiftwatch._stream.arrays import Record
from shiftwatch._stream.kernel.compiler import step

SHORTEST_RUN = 5  # fewer odd points in a row are a spike, and never a change
JUMP_REACH = 1.75  # inter-decile ranges; 4.5 σ for Gaussian noise
# The last regime's noise stands in for a new one's, less and less over this many points.
HANDOVER = 64
RETURN_PATIENCE = 750  # points for which a channel is expected back at its last level


@step
def follow_run(channel: Record, deviation: float, usual: float, usual_range: float) -> None:
    """Count the successive values that lie far to one side of the forecast made before them.

    `usual` is where the channel was expected, and `usual_range` how far it usually strays.
    """
    if channel.run > 0:
        beyond = (deviation - channel.run_origin) * (1 if channel.run_reach > 0 else -1)
        if beyond > abs(channel.run_reach):
            channel.run += 1
            return
    if channel.ranked < HANDOVER:
        usual_range = max(usual_range, channel.past_range * (1 - channel.ranked / HANDOVER))
    # The tiny term keeps the sign of the reach when the baseline is constant.
    reach = JUMP_REACH * usual_range + 1e-300
    if abs(deviation - usual) > reach:
        channel.run = 1
        channel.run_origin = usual
        channel.run_reach = reach if deviation > usual else -reach
    else:
        channel.run = 0


@step
def follow_return(channel: Record, value: float, age: int) -> None:
    """Count the successive values of a young regime that lie in the last regime's band."""
    is_home = age < RETURN_PATIENCE and channel.home_low <= value <= channel.home_high
    channel.home_run = channel.home_run + 1 if is_home else 0


@step
def run_is_due(run: int) -> bool:
    """Whether a run is worth examining now: at 5, 6, 7, 8, 16, 32, … points."""
    return run >= SHORTEST_RUN and (run <= 8 or run & (run - 1) == 0)
