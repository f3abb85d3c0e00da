"""Forecast a channel one point ahead, so that its residuals are close to independent."""

from typing import Any

import numpy as np

from shiftwatch._stream.arrays import Record
from shiftwatch._stream.kernel.compiler import step
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.state import State

# Ways in which a quiet metric wanders. After an error e, each updates its forecast as
#     velocity ← DAMPING × (velocity + velocity_gain × e)
#     level    ← persistence × (level + gain × e) + velocity
MODELS = np.array(
    [
        (0.0, 0.0, 0.0),  # independent noise
        *((persistence, 1.0, 0.0) for persistence in (0.2, 0.4, 0.6, 0.8, 0.92)),  # AR(1)
        *((1.0, gain, 0.0) for gain in (0.02, 0.06, 0.15, 0.3, 0.6, 1.0)),  # random walk + noise
        *((1.0, gain, gain**2 / 2) for gain in (0.1, 0.25, 0.5, 0.95)),  # smooth curve + noise
    ],
    dtype=[("persistence", "f8"), ("gain", "f8"), ("velocity_gain", "f8")],
)
INDEPENDENT = 0
DAMPING = 0.98


@step
def advance(model: Any, level: Any, velocity: Any, error: Any) -> tuple[Any, Any]:
    """The next level and velocity, after a forecast that was off by `error`.

    `model` is (persistence, gain, velocity gain). All are numbers, or lanes for every model.
    """
    persistence, gain, velocity_gain = model
    velocity = (velocity + velocity_gain * error) * DAMPING
    return persistence * (level + gain * error) + velocity, velocity


@step
def residual_of(channel: Record, deviation: float) -> float:
    """What the forecast missed of a deviation from the channel's line. Updates the forecast."""
    if channel.model == INDEPENDENT:
        return deviation
    model = MODELS[channel.model]
    if channel.ranked == 0:
        channel.level = model.persistence * deviation
    error: float = deviation - channel.level
    # A forecast that followed a spike would be wrong for many points after it.
    is_spike = 0 < channel.run < SHORTEST_RUN and abs(error) > 2 * abs(channel.run_reach)
    update_error = 0.0 if is_spike else error
    channel.level, channel.velocity = advance(
        (model.persistence, model.gain, model.velocity_gain),
        channel.level,
        channel.velocity,
        update_error,
    )
    return error


@step
def median_forecast(state: State, channel_index: int) -> float:
    """The median of what the next value would be, less its pattern."""
    channel = state.channels[channel_index]
    if channel.ranked == 0:
        return float(state.extremes[channel_index].level)
    line = channel.centre + channel.slope * (state.stream[0].count - channel.origin)
    return float(line + channel.level + state.baseline[channel_index, channel.ranked // 2])
