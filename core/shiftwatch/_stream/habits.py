"""Read back what a detector takes for ordinary in a channel, to explain why it said nothing."""

from typing import NamedTuple

import numpy as np

from shiftwatch._stream.kernel.state import AS_ROUTINE, DOWN, NO_TIME, UP, State

_DAY, _HOUR = 86_400, 3_600


class Habits(NamedTuple):
    """As they are now. Times are Unix seconds.

    Attributes:
        low, high: How far single points ordinarily go, less what any pattern expects.
        age: For how many seconds it has been watched.
        routine_changes: The starts of the last changes that were taken for routine.
        recurring: The starts of its last excursions that came at like times on other days.
    """

    low: float
    high: float
    interval: float
    age: float
    routine_changes: list[float]
    recurring: list[float]


def habits_of(state: State, channel: int) -> Habits:
    memory, sides, log = state.extremes[channel], state.sides[channel], state.changes[channel]
    level, margin = memory["level"], memory["least_move"] + memory["unit"] + memory["leeway"]
    high = max(max(level, sides["edge"][UP]) + sides["spike"][UP], sides["common"][UP])
    low = min(min(level, -sides["edge"][DOWN]) - sides["spike"][DOWN], -sides["common"][DOWN])
    is_routine = (log["reported"] == AS_ROUTINE) | log["is_deferred"]
    routine = log["time"][is_routine & (log["time"] != NO_TIME)] / 1e9
    recurring = []
    for minutes in sides["past_minutes"]:
        starts = 60.0 * minutes[minutes > 0]
        gaps = abs(starts - starts[:, np.newaxis])
        is_alike = (gaps > _DAY / 2) & (abs(gaps - np.round(gaps / _DAY) * _DAY) <= _HOUR)
        recurring += starts[is_alike.any(axis=1)].tolist()
    return Habits(
        low=float(low - margin),
        high=float(high + margin),
        interval=float(memory["interval"]),
        age=float(memory["age"]),
        routine_changes=routine.tolist(),
        recurring=sorted(recurring),
    )
