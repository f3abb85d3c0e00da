"""Cut one series of numbers where its distribution changes."""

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
from shiftwatch._stream.arrays import Floats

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
    candidates = _split(values, [0, *sorted(jumps), n], thresholds)
    if len(candidates) == 2:
        return Segmentation({}, {}, wanders=False)
    if not (wanders := _wanders(values, candidates)):
        cuts = among_independent(values, candidates, jumps, alpha)
        # Many short segments can hide the dependence that fewer and longer ones show.
        wanders = _wanders(values, [0, *cuts, n])
    despiked = without_spikes(values)
    unit = float(np.ptp(despiked)) or 1.0  # in this unit, no square overflows or vanishes
    scaled = (despiked - despiked[0]) / unit
    if wanders:
        cuts = among_wandering(scaled, candidates, thresholds[n])
    placed = _placed(values, cuts, jumps)
    return Segmentation(*with_ramps(scaled, placed, thresholds[n], unit), wanders)


def _split(values: Floats, edges: list[int], thresholds: Floats) -> list[int]:
    """Circular binary segmentation: cut out the strongest stretch, and search each part again."""
    pending = list(pairwise(edges))
    while pending:
        start, stop = pending.pop()
        if (n := stop - start) < 2 * SHORTEST:
            continue
        statistic, *ends = scan.strongest_stretch(term_sums(values[start:stop]))
        if statistic > thresholds[n]:
            cuts = [start + end for end in ends if SHORTEST <= end <= n - SHORTEST]
            edges += cuts
            pending += pairwise([start, *cuts, stop]) if cuts else []
    return sorted(edges)


def _wanders(values: Floats, edges: list[int]) -> bool:
    """Box and Pierce's test of independence, once each segment is ranked by itself."""
    scores = np.concatenate([normal_scores(values[start:stop]) for start, stop in pairwise(edges)])
    n, squares = len(values), scores @ scores
    if squares < NEGLIGIBLE:
        return False
    lags = range(1, min(max(n // _LAGS**2, 1), _LAGS) + 1)  # a short series can afford only a few
    correlations = np.array([scores[lag:] @ scores[:-lag] for lag in lags]) / squares
    # Taking out each segment's mean lowers them. A negative one makes no swell.
    correlations = np.maximum(correlations + (len(edges) - 1) / n, 0)
    return bool(chdtrc(len(lags), n * correlations @ correlations) < BELIEF_LEVEL)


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
