"""A gradual change is cut into steps. Where one ramp fits it better, keep the ramp's two ends."""

from itertools import groupby

import numpy as np

from shiftwatch._offline.noise import MOST_POINTS, PARAMETER_COST, STATIONARY, costs
from shiftwatch._offline.pruning import NEAR, Cuts
from shiftwatch._offline.scan import SHORTEST
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.kernel.compiler import entry

# At each place where a ramp starts or stops, the slopes before and after.
Slopes = dict[int, tuple[float, float]]

# A smooth drift counts as wander, and has no cuts. It is a ramp if that explains this share of it.
_DRIFT_SHARE = 0.75


def with_ramps(values: Floats, cuts: Cuts, threshold: float, unit: float) -> tuple[Cuts, Slopes]:
    """The cuts in order, with the ends of each ramp in place of its steps. Slopes are × `unit`."""
    edges = np.array([0, *cuts, len(values)])
    levels = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    steps, rises = np.repeat(levels, np.diff(edges)), np.diff(levels) > 0
    runs = [list(run) for _, run in groupby(range(len(cuts)), key=rises.__getitem__)]
    cuts, slopes, free = dict(cuts), {}, 0
    for first, *inner, last in (edges[run[0] : run[-1] + 3].tolist() for run in runs or [[0]]):
        part = np.arange(max(first, free), last)
        start, stop, rise = _best_ramp(values[part] - values[part].mean())
        if not rise or stop - start < min(NEAR, len(part) // 2):
            continue
        start, stop, slope = int(part[start]), int(part[stop]), rise / (stop - start)
        part = part[:: 1 + len(part) // MOST_POINTS]
        ramp = slope * (part.clip(start, stop) - start)
        level, ramped = costs(values[part], ramp, 0.0)
        if inner:  # a ramp has two places to fit, and the steps have one each
            gain = costs(values[part], steps[part], 0.0)[1].min() - ramped.min()
            fits = gain > PARAMETER_COST * (2 - len(inner))
        else:
            gain = level[STATIONARY].min() - ramped[STATIONARY].min()
            fits = gain > threshold + PARAMETER_COST and ramp.var() > _DRIFT_SHARE * values.var()
        if fits:
            cuts[start] = max((cuts.pop(cut) for cut in inner), default=1.0)
            slopes[start], free = (0.0, slope * unit), stop
            # A ramp has stopped only if, going on, it would have left the points after it behind.
            behind, noise = slope**2 * (last - stop) ** 3 / 3, np.diff(values[start:last]).var() / 2
            if last - stop > SHORTEST and behind > threshold * noise:
                cuts[stop], slopes[stop] = cuts[start], (slope * unit, 0.0)
    return dict(sorted(cuts.items())), slopes


@entry
def _best_ramp(centred: Floats) -> tuple[int, int, float]:
    """Least squares for level, slope, level: the two ends, and the rise between them."""
    n = len(centred)
    sums, moments = np.zeros(n + 1), np.zeros(n + 1)
    for point in range(n):
        sums[point + 1] = sums[point] + centred[point]
        moments[point + 1] = moments[point] + centred[point] * point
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
    return start, stop, rise
