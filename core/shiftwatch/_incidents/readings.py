"""Read how far a series still is from where it was before a change."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shiftwatch._incidents.evidence import Evidence
from shiftwatch._stream.arrays import Floats

# A level is the median of this many values, which ignores a spike. A spread needs more.
LEVEL_POINTS = 3
_SPREAD_POINTS = 20
# A step of a pattern that covers this share of its range may be a jump, at any time within it.
_JUMP_SHARE = 0.25
# A fall shrinks with the usual level, but to no less than this share, in which noise would tell.
_LEAST_FALL = 0.05


class Points(NamedTuple):
    """A series' recent points in the order of time: Unix seconds, and values as they were sent."""

    times: Floats
    values: Floats


# Gives the points of a change's series and channel, as far back as they are known.
Reader = Callable[[Evidence], Points]


def points_read(change: Evidence) -> int:
    """How many points show where a change's series stands."""
    return _SPREAD_POINTS if change.is_spread else max(change.span, LEVEL_POINTS)


def resumption(change: Evidence, points: Points, stop: float) -> float | None:
    """When a series that stopped at a time had enough points again to show where it stands."""
    # Some points may have come between the last check and the pause.
    later = points.times[points.times > stop + LEVEL_POINTS * change.interval]
    return float(later[count]) if len(later) > (count := points_read(change)) else None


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
        times, values = rates_of(Points(times, values))
    if change.expected_levels:
        values = _without_pattern(change, times, values)
    known = sorted(value for value in values[-count:].tolist() if np.isfinite(value))
    if not known:
        return None
    level = known[len(known) // 2]
    if change.is_spread:  # in units of the move, in which no square overflows
        return float(np.std((np.array(known) - level) / change.move)) - change.before / change.move
    if count > LEVEL_POINTS:  # rare events leave the median where it was
        level = sum(value / len(known) for value in known)
    return float((level - change.before) / change.move)


def rates_of(totals: Points, longest_gap: float = np.inf) -> Points:
    """A counter's, for a second or, without a clock, for a point. A reset or a gap has none."""
    growth, elapsed = np.diff(totals.values), np.diff(totals.times)
    elapsed = elapsed if elapsed.all() else np.ones(len(growth))
    usable = (growth >= 0) & (elapsed > 0) & (elapsed <= longest_gap)
    return Points(totals.times[1:][usable], growth[usable] / elapsed[usable])


def usual_levels(change: Evidence, times: Floats) -> Floats:
    """Where a change's series would have been. At a jump, the side from which it looks further."""
    if not change.expected_levels:
        return np.full(len(times), change.before)
    start, step, levels = *change.expected_levels[:2], np.array(change.expected_levels[2])
    places = np.maximum(times - start, 0) / step % (len(levels) - 1)
    earlier, later = levels[places.astype(int)], levels[places.astype(int) + 1]
    further = np.minimum(earlier, later) if change.move > 0 else np.maximum(earlier, later)
    is_jump = abs(later - earlier) > _JUMP_SHARE * np.ptp(levels)
    return np.asarray(np.where(is_jump, further, earlier + places % 1 * (later - earlier)))


def _without_pattern(change: Evidence, times: Floats, values: Floats) -> Floats:
    """Take the pattern out of values. An outage that began at the peak is as total at night."""
    usual, scale = usual_levels(change, times), np.ones(len(times))
    if change.move < 0 < change.before:
        scale = np.clip(usual / change.before, _LEAST_FALL, 1)
    return np.asarray(change.before + (values - usual) / scale)
