"""Catch gross moves in raw units, where ranks saturate and a forecast soon follows the move."""

from shiftwatch._stream.arrays import Record
from shiftwatch._stream.kernel.compiler import step

SHORTEST_RUN = 3  # one or two spikes are never a change
JUMP_REACH = 1.75  # inter-decile ranges; 4.5 σ for Gaussian noise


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
    # The tiny term keeps the sign of the reach when the baseline is constant.
    reach = JUMP_REACH * max(usual_range, channel.past_range) + 1e-300
    if abs(deviation - usual) > reach:
        channel.run = 1
        channel.run_origin = usual
        channel.run_reach = reach if deviation > usual else -reach
    else:
        channel.run = 0


@step
def run_is_due(run: int) -> bool:
    """Whether a run is worth examining now: at 3, 4, 5, 6, 7, 8, 16, 32, … points."""
    return run >= SHORTEST_RUN and (run <= 8 or run & (run - 1) == 0)
