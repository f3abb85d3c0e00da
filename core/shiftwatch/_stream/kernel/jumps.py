"""Catch gross moves in raw units, where ranks saturate and a forecast soon follows the move."""

from shiftwatch._stream.arrays import Record
from shiftwatch._stream.kernel.compiler import step

SHORTEST_RUN = 5  # fewer odd points in a row are a spike, and never a change
_LONGEST_RUN = 32
_GAPS_IN_RANGE = 2.27  # the inter-decile range of Gaussian noise, over its mean gap
_RECENT_GAPS = 8


@step
def follow_run(channel: Record, deviation: float, usual: float, reach: float) -> None:
    """Count the successive values that lie far to one side of the forecast made before them.

    `usual` is where the channel was expected, and `reach` the inter-decile range of its baseline.
    """
    if 0 < channel.run < _LONGEST_RUN:
        beyond = (deviation - channel.run_origin) * (1 if channel.run_reach > 0 else -1)
        if beyond > abs(channel.run_reach):
            channel.run += 1
            return
    # A warm-up or a burst stays in the baseline long after it has ended.
    channel.is_calm_run = 0 < _GAPS_IN_RANGE * channel.recent_gap < reach / 2
    reach = _GAPS_IN_RANGE * channel.recent_gap if channel.is_calm_run else reach
    # Counts often lie exactly that far, where rounding must not decide. And 0 would have no sign.
    reach = reach * (1 + 1e-6) + 1e-300
    channel.run, channel.run_origin = abs(deviation - usual) > reach, usual
    channel.run_reach = reach if deviation > usual else -reach


@step
def follow_gaps(channel: Record, residual: float, reach: float) -> None:
    """Keep the running mean of the gaps between residuals. Ties and spikes say little of it."""
    gap = min(abs(residual - channel.last_residual), reach)
    channel.recent_gap += (gap > 0) * (gap - channel.recent_gap) / _RECENT_GAPS
    if channel.ranked <= SHORTEST_RUN:
        channel.recent_gap = reach / _GAPS_IN_RANGE
    channel.last_residual = residual


@step
def run_is_due(run: int) -> bool:
    """Whether a run is worth examining now: at 5 points, and then at every fourth."""
    return run == SHORTEST_RUN or (run > SHORTEST_RUN and run % 4 == 0)


@step
def median_of_three(first: float, second: float, third: float) -> float:
    """No lone spike sets it."""
    return max(min(first, second), min(max(first, second), third))
