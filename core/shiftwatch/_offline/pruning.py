"""Drop the cuts that a series' own noise explains. A cut stays if its score is at least 1."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.special import chdtri

from shiftwatch._offline import null
from shiftwatch._offline.noise import MOST_POINTS, PARAMETER_COST, STATIONARY, costs
from shiftwatch._offline.scan import normal_scores, split_statistics, term_sums
from shiftwatch._stats.covariance import NEGLIGIBLE
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination.samples import mean
from shiftwatch._stream.kernel.compiler import entry, rare_step
from shiftwatch._stream.kernel.forecast import INDEPENDENT, MODELS

# Positions, each with its score.
Cuts = dict[int, float]

# A step is measured on this many points on each side. A change that takes longer may be a ramp.
NEAR = 16
# Real noise has heavier tails than the models', and often steps by less than this many σ.
_LARGE_STEP = 4.0
# A change of σ is judged by how far it moves the edge of the noise, which is this many σ out.
_EDGE_OF_NOISE = 3.0
# Noise often grows with the level, but seldom this many times from one segment to the next.
_NEW_NOISE = 8.0


def among_independent(values: Floats, edges: list[int], jumps: Cuts, alpha: float) -> Cuts:
    """Keep a cut if its two sides differ, and a swell of stationary noise explains that worse."""
    n = len(values)
    needed = null.thresholds(n, alpha * (2 - alpha))  # for either of a stretch's two ends
    # A χ² test, stricter for few points as it fits five numbers: two levels, a place, σ and AR(1).
    least_margin = chdtri(1, alpha) * (1 + 5 / n)

    def score(start: int, cut: int, stop: int) -> float:
        statistic = split_statistics(term_sums(values[start:stop]))[cut - start]
        statistic = max(statistic, jumps.get(cut, 0.0) * needed[stop - start])
        near = np.arange(max(start, cut - MOST_POINTS), min(stop, cut + MOST_POINTS))
        step = (near >= cut).astype(float)
        of_ranks, _ = costs(normal_scores(values[near]), step, 0.0)
        level, stepped = costs(values[near] / (np.ptp(values[near]) or 1.0), step, 0.0)
        # Ranks understate a wide gap, and a step of the mean understates every other change.
        by_ranks = of_ranks[STATIONARY].min() - (of_ranks[INDEPENDENT] - statistic)
        margin = max(by_ranks, level[STATIONARY].min() - stepped[INDEPENDENT])
        return float(min(statistic / needed[stop - start], margin / least_margin))

    return _pruned(edges, score)


def among_wandering(values: Floats, edges: list[int], threshold: float) -> Cuts:
    """Keep a cut if it is large, and unlike the wander that its two sides show."""
    moves = np.abs(values[1:] - values[:-1])
    floor = float(moves.min(where=moves > NEGLIGIBLE, initial=1)) / math.sqrt(12)  # of rounding
    spread, time = max(float(values.std()), floor), np.arange(2.0 * MOST_POINTS)
    return _pruned(edges, partial(_score_in_wander, values, time, floor, spread, threshold))


@entry
def _score_in_wander(
    values: Floats,
    time: Floats,
    floor: float,
    spread: float,
    threshold: float,
    start: int,
    cut: int,
    stop: int,
) -> float:
    start, stop = max(start, cut - MOST_POINTS), min(stop, cut + MOST_POINTS)
    first, second, left, right = values[start:cut], values[cut:stop], cut - start, stop - cut
    old, new = _sigma(first, floor), _sigma(second, floor)
    step = abs(mean(second[:NEAR]) - mean(first[-NEAR:]))
    shift, widening = abs(mean(second) - mean(first)), _EDGE_OF_NOISE * abs(new - old)
    size = max(step / (_LARGE_STEP * math.sqrt(old * new)), max(shift, widening) / spread)
    if size < 1:
        return size - 2  # small cuts go first, and need no fit
    of_first, of_second = costs(first, time, floor), costs(second, time, floor)
    model, before, after = 0, math.inf, math.inf
    for each in range(len(MODELS)):  # each side may have a slope, where that pays
        one = min(of_first[0, each], of_first[1, each] + PARAMETER_COST)
        other = min(of_second[0, each], of_second[1, each] + PARAMETER_COST)
        if one + other < before + after:
            model, before, after = each, one, other
    as_one = costs(values[start:stop], time, floor)[0, model]
    # The model and the second side's noise are fitted to the very points that they judge.
    evidence = (as_one - before - after) / (threshold + 2 * PARAMETER_COST)
    if widening >= spread or max(old, new) >= _NEW_NOISE * min(old, new):
        return float(evidence)
    # Any other cut must also pay if its sides share one variance. A cost is n log σ².
    pooled = left * math.exp(before / left) + right * math.exp(after / right)
    of_step = as_one - (left + right) * math.log(pooled / (left + right))
    return float(min(evidence, of_step / PARAMETER_COST))


@rare_step
def _sigma(values: Floats, floor: float) -> float:
    """The noise that successive points show, which no wander inflates."""
    squares = 0.0
    for point in range(1, len(values)):
        squares += (values[point] - values[point - 1]) ** 2
    return math.sqrt(squares / (2 * (len(values) - 1)) + floor**2)


def _pruned(edges: list[int], score: Callable[[int, int, int], float]) -> Cuts:
    """Drop the failing cuts that are weaker than their neighbours, and score those again."""
    score = cache(score)
    while min(scores := list(map(score, edges, edges[1:], edges[2:])), default=1) < 1:
        rows = zip(edges[1:], [1, *scores], scores, [*scores[1:], 1], strict=False)
        kept = [cut for cut, left, own, right in rows if own >= min(left, 1) or own > right]
        edges = [0, *kept, edges[-1]]
    return dict(zip(edges[1:-1], scores, strict=True))
