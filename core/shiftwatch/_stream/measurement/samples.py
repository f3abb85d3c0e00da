"""A channel's values before and after a logged change, or stand-ins for forgotten ones."""

import math

import numpy as np

from shiftwatch._stream.arrays import Floats, Record
from shiftwatch._stream.examination.level import LOCAL_VALUES
from shiftwatch._stream.examination.samples import despike, deviation, mean
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step, step
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.ordering import finite, median
from shiftwatch._stream.kernel.stamps import index_at
from shiftwatch._stream.kernel.state import BUCKETS_KEPT, SCALE_WIDTHS, SPREAD, TREND, State
from shiftwatch._stream.measurement.stretch import Stretch, read_stretch

# A sample with the standard deviation of Gaussian noise whose successive values are 1 apart.
_UNIT_SCATTER = np.array([-1.0, 0.0, 1.0]) * math.sqrt(math.pi) / 2


@step
def is_held(state: State, change: Record) -> bool:
    """Whether the history has half of a change's points, or is itself half made of them."""
    capacity = state.values.shape[1]
    held = change.position + change.length - (state.stream[0].stored - capacity + 1)
    return bool(2 * held >= min(change.length, capacity))


@rare_step
def take_off_slope(state: State, points: Stretch, change: Record) -> None:
    """The slope across which a change is measured is one more thing that was expected."""
    for place in range(len(points.values)):
        index = index_at(state, (points.first + place) % state.values.shape[1])
        points.values[place] -= change.old_slope * (index - change.index)
        points.expected[place] += change.old_slope * (index - change.index)


@allocating_step
def samples_of(
    state: State, channel: int, is_lead: bool, change: Record, points: Stretch
) -> tuple[Floats, Floats]:
    """The values before and after a change, of its own channel or another."""
    before, after = points.values[: points.start], points.values[points.start :]
    if points.start < SHORTEST_RUN:
        return _stand_ins(state, channel, is_lead, change, after)
    if change.kind == TREND and change.old_slope:  # the level before is that at the bend
        before = before[-LOCAL_VALUES:]
    return before, after


@allocating_step
def _stand_ins(
    state: State, channel: int, is_lead: bool, change: Record, after: Floats
) -> tuple[Floats, Floats]:
    """The latest scatter, around the levels that the log or the buckets remember."""
    has_after, stored = is_held(state, change), state.stream[0].stored
    latest = after
    if not has_after:
        latest = read_stretch(state, channel, stored - 2 * LOCAL_VALUES, stored, stored).values
    scatter = despike(finite(latest)[-2 * LOCAL_VALUES :])
    if not len(scatter) and not is_lead:
        return scatter, after
    scatter = scatter if len(scatter) else np.zeros(1)
    level, old_scale, new_scale = mean(scatter), 1.0, 1.0
    old = _mean_before(state, channel, change.position, level)
    new = _mean_before(state, channel, change.position + change.length, level)
    origin, destination = change.origin, change.origin + change.size
    if is_lead and change.kind <= TREND:
        old, new = origin, destination
    elif is_lead and change.kind == SPREAD:
        old = new = level if has_after else new
        if has_after and destination > 0 and deviation(scatter) > 0:
            old_scale = origin / destination
        else:  # the latest scatter is not that of the change
            scatter, old_scale, new_scale = finite(_UNIT_SCATTER), origin, destination
    before = _around(old, scatter, old_scale)
    return before, after if has_after else _around(new, scatter, new_scale)


@allocating_step
def _around(level: float, scatter: Floats, scale: float) -> Floats:
    values, centre = np.empty(len(scatter)), median(scatter)
    for place in range(len(scatter)):
        values[place] = level + (scatter[place] - centre) * scale
    return values


@rare_step
def _mean_before(state: State, channel: int, position: int, default: float) -> float:
    """The mean of the finest bucket still held from just before a position."""
    for scale in range(1, len(SCALE_WIDTHS)):
        bucket = position // SCALE_WIDTHS[scale] - 1
        if bucket >= max(state.stream[0].stored // SCALE_WIDTHS[scale] - BUCKETS_KEPT, 0):
            level = state.buckets[channel, scale - 1, bucket % BUCKETS_KEPT].mean
            if not np.isnan(level):
                return float(level)
    return default
