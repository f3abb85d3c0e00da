"""Measure a change against the series' own past, so that different series can be compared.

`effect` cannot do that: any move of a flat gauge is huge in standard deviations.
"""

import math

import numpy as np

from shiftwatch._stream.arrays import Floats, Record
from shiftwatch._stream.contrast import Contrast, Past, present
from shiftwatch._stream.kernel.extremes import PATTERN_SHARE
from shiftwatch._stream.kernel.profiles import NO_PATTERN
from shiftwatch._stream.kernel.state import BUCKETS_KEPT, SCALE_WIDTHS, State

# With this many buckets of 256 points, those describe the past, and else the ones of 32.
_ENOUGH_BUCKETS = 8
# A series that has risen this often, and has never fallen, only climbs.
_RISES = 2
# A series of zeros has no range. If its new values are mere blips, their scatter stands in for one.
_SHARE_OF_SCATTER = 0.25


def past_of(state: State, number: int, change: Record, points_before: Floats) -> Past | None:
    """What a channel had shown before a change, if anything."""
    fine, middle, coarse = (_buckets(state, number, each, change) for each in (1, 2, 3))
    buckets = middle if len(middle) >= _ENOUGH_BUCKETS or not len(fine) else fine
    buckets = buckets if len(buckets) else coarse
    if len(buckets):
        low, level, high = _middle(buckets)
    elif len(points_before := present(points_before)):
        low, level, high = np.quantile(points_before, [0.05, 0.5, 0.95]).tolist()
    else:
        return None
    steps = np.diff(buckets[:, ::2].ravel() if len(buckets) > _RISES else present(points_before))
    stream = state.stream[0]
    return Past(
        level=level,
        usual_width=high - low,
        whole_width=float(stream["past_high"] - stream["past_low"]),
        points=int(change["position"]),
        only_climbs=bool(np.count_nonzero(steps) >= _RISES and steps.min() >= 0),
    )


def magnitude_of_level(past: Past, contrast: Contrast, latest: Floats, leeway: float) -> float:
    """A move counts only as far as it takes the series away from its usual level."""
    move = contrast.means[1] - contrast.means[0]
    if past.only_climbs and move > 0:
        return 0.0
    latest = present(latest)
    distance = abs(_middle(latest[:, np.newaxis])[0] - past.level) if len(latest) else math.inf
    least = _SHARE_OF_SCATTER * contrast.after.spread + _quantum(contrast) + leeway
    return past.measure(min(abs(move), distance), contrast, least)


def pattern_leeway(channel: Record) -> float:
    """How far a channel may miss its pattern: by a little, and near a jump by all of that."""
    if channel["pattern"] == NO_PATTERN:
        return 0.0
    jump = channel["edge_high"] - channel["edge_low"]
    return float(PATTERN_SHARE * channel["pattern_range"] + jump)


def _quantum(contrast: Contrast) -> float:
    """A count moves by at least 1, so it has at least that range. A flag of 0 or 1 has none."""
    levels = contrast.before.median, contrast.after.median
    return float(all(map(float.is_integer, levels)) and max(map(abs, levels)) > 1)


def _buckets(state: State, number: int, scale: int, change: Record) -> Floats:
    """The low, mean and high of each bucket before a change, of shape (n, 3)."""
    width, since = int(SCALE_WIDTHS[scale]), int(state.channels["comparable_from"][number])
    first = max(int(state.stream["stored"][0]) // width - BUCKETS_KEPT, -(-since // width))
    if scale > state.buckets.shape[1]:
        return np.empty((0, 3))
    ring = state.buckets[number, scale - 1]
    held = ring.take(np.arange(first, int(change["position"]) // width), mode="wrap")
    held = held[held["low"] <= held["high"]]
    return np.array([held["low"], held["mean"], held["high"]]).T


def _middle(table: Floats) -> list[float]:
    """Each column's median. This takes a tenth of the time of NumPy's."""
    ordered, n = np.sort(table, axis=0), len(table)
    medians: list[float] = (ordered[(n - 1) // 2] / 2 + ordered[n // 2] / 2).tolist()
    return medians
