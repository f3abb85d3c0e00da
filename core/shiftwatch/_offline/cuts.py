"""Cut one series of numbers where its distribution changes."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from shiftwatch._offline import null, scan
from shiftwatch._offline.jumps import find_jumps
from shiftwatch._offline.noise import BELIEF_LEVEL, without_spikes
from shiftwatch._offline.pruning import Cuts, among_independent, among_wandering
from shiftwatch._offline.ramps import Slopes, with_ramps
from shiftwatch._offline.scan import SHORTEST, normal_scores, term_sums
from shiftwatch._stats.covariance import NEGLIGIBLE
from shiftwatch._stream.arrays import Bytes, Floats, Integers
from shiftwatch._stream.kernel.compiler import allocating_step, entry, plain_int

# Dependence is looked for at this many lags, as slow wander and short cycles barely show at one.
_LAGS = 8


class Segmentation(NamedTuple):
    """What was found in one series, and whether its points depend on each other between cuts."""

    cuts: Cuts
    slopes: Slopes
    wanders: bool


def find_cuts(values: Floats, alpha: float) -> Segmentation:
    """The cuts of finite values, in order."""
    n = len(values)
    thresholds, jumps = null.thresholds(n, alpha), find_jumps(values, alpha)
    candidates, scores = _candidates(values, jumps, thresholds)
    if len(candidates) == 2:
        return Segmentation({}, {}, wanders=False)
    if not (wanders := _wanders(scores, len(candidates) - 1)):
        cuts = among_independent(values, candidates, jumps, alpha)
        # Many short segments can hide the dependence that fewer and longer ones show.
        scores = np.concatenate([normal_scores(part) for part in np.split(values, list(cuts))])
        wanders = _wanders(scores, len(cuts) + 1)
    despiked = without_spikes(values)
    unit = float(np.ptp(despiked)) or 1.0  # in this unit, no square overflows or vanishes
    scaled = (despiked - despiked[0]) / unit
    scaled -= scaled.sum() / n
    spread, threshold = math.sqrt(scaled @ scaled / n), thresholds.item(n)
    if wanders:
        cuts = among_wandering(scaled, candidates, spread, threshold)
    placed = _placed(values, cuts, jumps)
    return Segmentation(*with_ramps(scaled, placed, spread, threshold, unit), wanders)


def _candidates(values: Floats, jumps: Cuts, thresholds: Floats) -> tuple[list[int], Floats]:
    """The edges of the segments that the scan leaves, and each point's normal score in its own."""
    n = len(values)
    order, is_edge, scores = np.empty(n, np.int64), np.zeros(n + 1, np.uint8), np.empty(n)
    for start, stop in pairwise([0, *sorted(jumps), n]):
        order[start:stop], is_edge[start], is_edge[stop] = values[start:stop].argsort(), True, True
    _split(values, order, thresholds, is_edge, scores)
    return is_edge.nonzero()[0].tolist(), scores


@entry
def _split(
    values: Floats, order: Integers, thresholds: Floats, is_edge: Bytes, scores: Floats
) -> None:
    """Circular binary segmentation: cut out the strongest stretch, and search each part again.

    `order` sorts each part by itself. This adds to `is_edge`, and fills `scores`.
    """
    start = plain_int(0)
    while start < len(values):
        n = 1
        while not is_edge[start + n]:
            n += 1
        sums = scan.sums_in_order(values[start : start + n], order[start : start + n])
        statistic, first, last = scan.strongest_stretch(sums)
        uncut = n
        for end in (last, first):
            if statistic > thresholds[n] and SHORTEST <= end <= n - SHORTEST:
                _divide(order[start : start + uncut], end)
                is_edge[start + end], uncut = True, end
        if uncut == n:
            for point in range(n):
                scores[start + point] = sums[point + 1, 0] - sums[point, 0]
            start += n


@allocating_step
def _divide(order: Integers, cut: int) -> None:
    """Turn the order of a part into those of its two sides, which saves sorting them."""
    later, before, after = np.empty(len(order), np.int64), 0, 0
    for point in order:
        order[before], later[after] = point, point - cut  # both, to need no branch
        before, after = before + (point < cut), after + (point >= cut)
    for rank in range(after):
        order[cut + rank] = later[rank]


def _wanders(scores: Floats, segments: int) -> bool:
    """Box and Pierce's test of independence, once each segment is ranked by itself."""
    n, squares = len(scores), scores @ scores
    if squares < NEGLIGIBLE:
        return False
    lags = min(max(n // _LAGS**2, 1), _LAGS)  # a short series can afford only a few
    products = np.correlate(np.concatenate([scores[1:], np.zeros(lags)]), scores)
    # Taking out each segment's mean lowers them. A negative one makes no swell.
    correlations = np.maximum(products / squares + segments / n, 0)
    return bool(chdtrc(lags, n * (correlations @ correlations)) < BELIEF_LEVEL)


def _placed(values: Floats, cuts: Cuts, jumps: Cuts) -> Cuts:
    """Move each cut to the median of its likely places. A jump is in its place already."""
    edges = [0, *cuts, len(values)]
    for number in range(1, len(edges) - 1):
        start, cut, stop = edges[number - 1 : number + 2]
        if cut not in jumps:
            statistics = scan.split_statistics(term_sums(values[start:stop]))[SHORTEST:-SHORTEST]
            likelihoods = np.exp((statistics - statistics.max()) / 2).cumsum()
            edges[number] = start + SHORTEST + int(likelihoods.searchsorted(likelihoods[-1] / 2))
    return dict(zip(edges[1:-1], cuts.values(), strict=True))
