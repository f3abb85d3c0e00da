"""What a detector knew when it reported a change, by which an incident tells when that is over."""

import statistics
from typing import Any

import numpy as np

from shiftwatch._stream.arrays import Bytes
from shiftwatch._stream.contrast import present
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.history import since
from shiftwatch._stream.kernel.profiles import NO_PATTERN
from shiftwatch._stream.measurement.excursion import POINTS_BEFORE
from shiftwatch._stream.memory import Plan
from shiftwatch._stream.recollection import Recollection

_STEPS_IN_A_CYCLE = 48  # as fine as the bins of a day


def outlook(plan: Plan, block: Bytes, change: ChangePoint, channel: int) -> dict[str, Any]:
    """Plain data, for `Evidence.from_event`.

    It has the `interval` between points, in seconds. Under a pattern it also has the `usual` levels
    of the next cycle, had nothing changed: their first time, their step, and the levels.
    """
    interval = plan.places["extremes"].view(block)["interval"].item(channel)
    found: dict[str, Any] = {"interval": interval}
    has_pattern = plan.places["channels"].view(block)["pattern"].item(channel) != NO_PATTERN
    if change.detected_time is None or not has_pattern:
        return found
    state = plan.state_in(block)
    now, cycle = change.detected_time.timestamp(), int(state.config["period"][0]) / 1e9
    if (pattern := Recollection(state, channel).pattern(now, now + cycle)) is None:
        return found
    length = change.detected_index - change.index + 1
    points = since(state, int(state.stream["stored"][0]) - length - POINTS_BEFORE)
    if len(before := present(points.values[channel, points.indices < change.index])):
        step = cycle / _STEPS_IN_A_CYCLE
        times = now + step * np.arange(_STEPS_IN_A_CYCLE + 1)
        levels = statistics.median(before.tolist()) + np.interp(times, *pattern)
        if np.isfinite(levels).all():
            found["usual"] = [now, step, [float(f"{level:.6g}") for level in levels.tolist()]]
    return found
