"""Read how far a series still is from where it was before a change."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shiftwatch._incidents.evidence import Evidence
from shiftwatch._stream.arrays import Floats

# A level is the median of this many values, which ignores a spike. A spread needs more.
LEVEL_POINTS = 3
_SPREAD_POINTS = 20


class Points(NamedTuple):
    """A series' recent points in the order of time: Unix seconds, and values as they were sent."""

    times: Floats
    values: Floats


# Gives the points of a change's series and channel, as far back as they are known.
Reader = Callable[[Evidence], Points]


def points_read(change: Evidence) -> int:
    """How many points show where a change's series stands."""
    return _SPREAD_POINTS if change.is_spread else max(change.span, LEVEL_POINTS)


def share_left(change: Evidence, points: Points, time: float) -> float | None:
    """The series' distance from its old level at a time, over its move. None if it has stopped.

    If the points begin after that time, the first of them stand in.
    """
    count = points_read(change)
    end = max(int(points.times.searchsorted(time + change.interval / 2)), count + 1)
    times, values = points.times[max(end - count - 1, 0) : end], points.values[:end][-count - 1 :]
    if len(times) == 0 or times[-1] < time - _SPREAD_POINTS * change.interval:
        return None
    if change.is_counter:
        growth, elapsed = np.diff(values), np.diff(times)
        elapsed = (
            elapsed if elapsed.all() else np.ones(len(growth))
        )  # without a clock, by the point
        usable = (growth >= 0) & (elapsed > 0)
        values = growth[usable] / elapsed[usable]
    known = sorted(value for value in values[-count:].tolist() if np.isfinite(value))
    if not known:
        return None
    level = known[len(known) // 2]
    if change.is_spread:  # in units of the move, in which no square overflows
        return float(np.std((np.array(known) - level) / change.move)) - change.before / change.move
    if count > LEVEL_POINTS:  # rare events leave the median where it was
        level = sum(value / len(known) for value in known)
    return float((level - change.before) / change.move)
