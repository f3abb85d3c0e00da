"""A gradual change is cut into steps. Where one ramp fits it better, keep the ramp's two ends."""

from bisect import bisect, bisect_left
from itertools import groupby

import numpy as np

from shiftwatch._offline.noise import MOST_POINTS, PARAMETER_COST, STATIONARY, costs
from shiftwatch._offline.pruning import NEAR, Cuts
from shiftwatch._offline.scan import SHORTEST
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination.samples import mean
from shiftwatch._stream.kernel.compiler import entry

# At each place where a ramp starts or stops, the slopes before and after.
Slopes = dict[int, tuple[float, float]]
# Its start and stop, the rise between them, and the variance that it explains.
Ramp = tuple[int, int, float, float]

# A smooth drift counts as wander, and has no cuts. It is a ramp if that explains this share of it.
_DRIFT_SHARE = 0.75
# A random walk drifts too, but seldom goes nearly all its way in less than this share of its time.
_BRIEF_SHARE = 1 / 8


def with_ramps(
    values: Floats, cuts: Cuts, spread: float, threshold: float, unit: float
) -> tuple[Cuts, Slopes]:
    """The cuts in order, with the ends of each ramp in place of its steps. Slopes are × `unit`."""
    edges = [0, *cuts, len(values)]
    lengths = np.subtract(edges[1:], edges[:-1])
    levels = np.add.reduceat(values, edges[:-1]) / lengths
    steps, rises = levels.repeat(lengths), levels[1:] > levels[:-1]
    runs = [list(run) for _, run in groupby(range(len(cuts)), key=rises.__getitem__)]
    cuts, slopes, free = dict(cuts), {}, 0
    for run in runs or [[0]]:
        own = [max(edges[run[0]], free), *edges[run[0] + 1 : run[-1] + 3]]
        (first, *inner, last), (start, stop, rise, explained) = _ramp_among(values, own)
        if not rise or stop - start < min(NEAR, (last - first) // 2):
            continue
        if not inner and explained <= _DRIFT_SHARE * spread**2:
            continue
        part = np.arange(first, last, 1 + (last - first) // MOST_POINTS)
        slope = rise / (stop - start)
        level, ramped = costs(values[part], slope * (part.clip(start, stop) - start), 0.0)
        if inner:  # a ramp has two places to fit, and the steps have one each
            gain = costs(values[part], steps[part], 0.0)[1].min() - ramped.min()
            fits = gain > PARAMETER_COST * (2 - len(inner))
        else:
            gain = level[STATIONARY].min() - ramped[STATIONARY].min()
            is_brief = stop - start < _BRIEF_SHARE * (last - first)
            # A walk can follow even a true drift closely, so half the threshold is enough.
            beats_any_wander = level.min() - ramped.min() > threshold / 2
            fits = gain > threshold + PARAMETER_COST and (is_brief or beats_any_wander)
        if fits:
            cuts[start] = max((cuts.pop(cut) for cut in inner), default=1.0)
            slopes[start], free = (0.0, slope * unit), stop
            # A ramp has stopped only if, going on, it would have left the points after it behind.
            behind, noise = slope**2 * (last - stop) ** 3 / 3, np.diff(values[start:last]).var() / 2
            if last - stop > SHORTEST and behind > threshold * noise:
                cuts[stop], slopes[stop] = cuts[start], (slope * unit, 0.0)
    return dict(sorted(cuts.items())), slopes


def _ramp_among(values: Floats, edges: list[int]) -> tuple[list[int], Ramp]:
    """The best ramp across some steps, and its own edges. Steps far from it are other changes."""
    start, stop, *_ = ramp = _best_ramp(values, edges[0], edges[-1])
    near = edges[max(bisect_left(edges, start - NEAR) - 1, 0) : bisect(edges, stop + NEAR) + 1]
    return (edges, ramp) if near == edges else _ramp_among(values, near)


@entry
def _best_ramp(values: Floats, begin: int, end: int) -> Ramp:
    """Least squares for level, slope, level, in the values from `begin` to `end`."""
    n, centre = end - begin, mean(values[begin:end])
    sums, moments = np.zeros(n + 1), np.zeros(n + 1)
    for point in range(n):
        centred = values[begin + point] - centre
        sums[point + 1] = sums[point] + centred
        moments[point + 1] = moments[point] + centred * point
    # Move the ends while that explains more, by ever smaller strides.
    best, start, stop, rise, stride = 0.0, n // 2, n // 2, 0.0, n // 4
    while stride:
        last_best = best
        for first in range(start - 2 * stride, start + 3 * stride, stride):
            for last in range(stop - 2 * stride, stop + 3 * stride, stride):
                if not SHORTEST <= first < last <= n - SHORTEST:
                    continue
                width, after = last - first, n - last
                # Σrx, Σr and Σr², where r is 0 before the ramp's start and 1 from its stop on.
                inside = moments[last] - moments[first] - first * (sums[last] - sums[first])
                product, total = inside / width + sums[n] - sums[last], (width - 1) / 2 + after
                squares = (width - 1) * (2 * width - 1) / (6 * width) + after
                height = product / (squares - total * total / n)
                if height * product > best:
                    best, start, stop, rise = height * product, first, last, height
        stride = stride if best > last_best else stride // 2
    return begin + start, begin + stop, rise, best / n
