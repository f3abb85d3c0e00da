"""Cut one series of numbers where its distribution changes."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from shiftwatch._offline import null, wander
from shiftwatch._offline.jumps import find_jumps
from shiftwatch._offline.ramps import find_ramps
from shiftwatch._offline.scan import SHORTEST, split_statistics, strongest_stretch, term_sums
from shiftwatch._stream.arrays import Floats, Integers

# Positions, each with its statistic over its threshold.
Cuts = dict[int, float]

# A stretch has two ends, of which one may be no change. Each needs this share of the threshold.
_SHARE_OF_EACH_END = 0.75


@dataclass(frozen=True, slots=True)
class Segmentation:
    """What was found in one series.

    Attributes:
        slopes: At each cut where a ramp starts or stops, the slopes before and after.
        wanders: Whether its points depend on each other between the cuts.
    """

    cuts: Cuts
    slopes: dict[int, tuple[float, float]]
    wanders: bool


def find_cuts(values: Floats, alpha: float) -> Segmentation:
    """The cuts of finite values, in order."""
    n = len(values)
    jumps = find_jumps(values, alpha)
    edges = _split(values, [0, *sorted(jumps), n], alpha)
    if len(edges) == 2:
        return Segmentation({}, {}, wanders=False)
    threshold = null.threshold(n, alpha)
    if wanders := wander.wanders(values, edges):
        cuts = _wandering_cuts(values, edges, threshold)
    else:
        cuts = _confirmed(values, edges, jumps, alpha)
    return Segmentation(*_with_ramps(values, _placed(values, cuts, jumps), threshold), wanders)


def _split(values: Floats, edges: list[int], alpha: float) -> Integers:
    """Circular binary segmentation: cut out the strongest stretch, and search each part again."""
    pending = list(pairwise(edges))
    while pending:
        start, stop = pending.pop()
        if (n := stop - start) < 2 * SHORTEST:
            continue
        statistic, *ends = strongest_stretch(term_sums(values[start:stop]))
        # The parts share alpha by their lengths, so that all of them together have that level.
        if statistic > null.threshold(n, alpha * n / len(values)):
            cuts = [start + end for end in ends if SHORTEST <= end <= n - SHORTEST]
            edges += cuts
            pending += pairwise([start, *cuts, stop]) if cuts else []
    return np.sort(edges)


def _confirmed(values: Floats, edges: Integers, jumps: Cuts, alpha: float) -> Cuts:
    """Drop the cuts between segments that do not differ from each other."""

    @cache
    def score(start: int, cut: int, stop: int) -> float:
        statistic = float(split_statistics(term_sums(values[start:stop]))[cut - start])
        threshold = null.threshold(stop - start, alpha * (stop - start) / len(values))
        return max(statistic / (_SHARE_OF_EACH_END * threshold), jumps.get(cut, 0.0))

    while True:
        ends = edges.tolist()
        scores = list(map(score, ends, ends[1:], ends[2:]))
        if min(scores, default=1) >= 1:
            return dict(zip(ends[1:-1], scores, strict=True))
        edges = np.delete(edges, wander.weakest(np.array(scores)) + 1)


def _wandering_cuts(values: Floats, edges: Integers, threshold: float) -> Cuts:
    """Those of the level, and those of the spread, as the size of each move shows it."""
    cuts = wander.outstanding_cuts(values, edges, threshold)
    moves = np.abs(np.diff(values, prepend=values[1]))
    return wander.outstanding_cuts(moves, edges, threshold) | cuts


def _placed(values: Floats, cuts: Cuts, jumps: Cuts) -> Cuts:
    """Move each cut to its best place between its neighbours. A jump is there already."""
    edges = [0, *sorted(cuts), len(values)]
    scores = [cuts[cut] for cut in edges[1:-1]]
    for number in range(1, len(edges) - 1):
        start, cut, stop = edges[number - 1 : number + 2]
        if cut not in jumps:
            edges[number] = start + _best_place(values[start:stop], cut - start)
    return dict(zip(edges[1:-1], scores, strict=True))


def _best_place(values: Floats, cut: int) -> int:
    old, new = np.median(values[:cut]), np.median(values[cut:])
    spread = max(np.median(np.abs(values[:cut] - old)), np.median(np.abs(values[cut:] - new)))
    if abs(new - old) <= 2 * spread:
        return int(split_statistics(term_sums(values)).argmax()) or cut
    # Ranks hide a wide gap. Here each point votes for the level that it is nearer to.
    votes = (values.clip(min(old, new), max(old, new)) - old) / (new - old) - 0.5
    return SHORTEST + int(votes.cumsum()[SHORTEST - 1 : -SHORTEST].argmin())


def _with_ramps(
    values: Floats, cuts: Cuts, threshold: float
) -> tuple[Cuts, dict[int, tuple[float, float]]]:
    cuts, slopes = dict(cuts), {}
    for steps, start, stop, slope in find_ramps(wander.clip_spikes(values), list(cuts), threshold):
        score = max((cuts.pop(step) for step in steps), default=1.0)
        cuts[start], slopes[start] = score, (0.0, slope)
        # A ramp has stopped only if, going on, it would have left the points after it behind.
        rest = values[stop:]
        noise = float(np.median(np.abs(np.diff(values[start:]))))  # about σ
        if (
            len(rest) > SHORTEST
            and abs(slope) * len(rest) ** 1.5 > math.sqrt(3 * threshold) * noise
        ):
            cuts[stop], slopes[stop] = score, (slope, 0.0)
    return dict(sorted(cuts.items())), slopes
