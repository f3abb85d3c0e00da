"""Drop the cuts that a series' own noise explains. A cut stays if its score is at least 1."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from shiftwatch._offline import null
from shiftwatch._offline.noise import MOST_POINTS, PARAMETER_COST, STATIONARY, costs
from shiftwatch._offline.scan import SHORTEST, normal_scores, split_statistics, term_sums
from shiftwatch._stats.covariance import NEGLIGIBLE
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.examination.samples import mean
from shiftwatch._stream.kernel.compiler import allocating_step, entry, inlined_step, rare_step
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
# A segment this long can spare NEAR points at each end, and still show what its noise is like.
_LONG_SEGMENT = 8 * NEAR


class _Series(NamedTuple):
    """A series that wanders, and what its cuts are measured by."""

    values: Floats
    time: Floats  # the shape of a slope
    floor: float
    spread: float
    threshold: float
    # A segment is a side of many cuts in turn. Its costs are kept, at its start // SHORTEST.
    costs: Floats
    segments: Integers  # the start and stop that each of those belongs to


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

    kept, scores, count = np.array(edges), np.full(len(edges) - 2, np.nan), 0
    while len(kept) != count:
        count = len(kept)
        for number in np.isnan(scores).nonzero()[0]:
            scores[number] = score(*kept[number : number + 3].tolist())
        kept, scores = _without_weakest(kept, scores)
    return _as_cuts(kept, scores)


def among_wandering(values: Floats, edges: list[int], spread: float, threshold: float) -> Cuts:
    """Keep a cut if it is large beside the values' `spread`, and unlike its two sides' wander."""
    moves = np.abs(values[1:] - values[:-1])
    floor = float(moves[moves > NEGLIGIBLE].min(initial=1)) / math.sqrt(12)  # of rounding
    time = np.arange(min(len(values), 2.0 * MOST_POINTS), dtype=float)
    slots = len(values) // SHORTEST
    known = np.empty((slots, 2, len(MODELS))), np.zeros((slots, 2), np.int64)
    series = _Series(values, time, floor, max(spread, floor), threshold, *known)
    return _as_cuts(*_prune_in_wander(series, np.array(edges), np.full(len(edges) - 2, np.nan)))


def _as_cuts(edges: Integers, scores: Floats) -> Cuts:
    return dict(zip(edges[1:-1].tolist(), scores.tolist(), strict=True))


@entry
def _without_weakest(edges: Integers, scores: Floats) -> tuple[Integers, Floats]:
    """Drop the failing cuts that are weaker than their neighbours, whose scores become NaN.

    Both arrays are overwritten.
    """
    count, left, dropped = 0, 1.0, False
    for number, own in enumerate(scores):
        right = scores[number + 1] if number + 1 < len(scores) else 1.0
        if own >= min(left, 1.0) or own > right:
            edges[count + 1], scores[count] = edges[number + 1], np.nan if dropped else own
            count, dropped = count + 1, False
        else:
            dropped = True
            if count:
                scores[count - 1] = np.nan
        left = own
    edges[count + 1] = edges[-1]
    return edges[: count + 2], scores[:count]


@entry
def _prune_in_wander(series: _Series, edges: Integers, scores: Floats) -> tuple[Integers, Floats]:
    count = 0
    while count != len(edges):
        count = len(edges)
        for number in range(len(scores)):
            if math.isnan(scores[number]):
                start, cut, stop = edges[number], edges[number + 1], edges[number + 2]
                scores[number] = _score_in_wander(series, start, cut, stop)
        edges, scores = _without_weakest(edges, scores)
    return edges, scores


@inlined_step
def _score_in_wander(series: _Series, start: int, cut: int, stop: int) -> float:
    values, time, floor, spread, threshold = series[:5]
    start, stop = max(start, cut - MOST_POINTS), min(stop, cut + MOST_POINTS)
    first, second, left, right = values[start:cut], values[cut:stop], cut - start, stop - cut
    old, new = _sigma(first, floor), _sigma(second, floor)
    step = abs(mean(second[:NEAR]) - mean(first[-NEAR:]))
    shift, widening = abs(mean(second) - mean(first)), _EDGE_OF_NOISE * abs(new - old)
    size = max(step / (_LARGE_STEP * math.sqrt(old * new)), max(shift, widening) / spread)
    if size < 1:
        return size - 2  # small cuts go first, and need no fit
    of_first, first_middle = _side_costs(series, start, cut)
    of_second, second_middle = _side_costs(series, cut, stop)
    model = 0
    for each in range(len(MODELS)):
        if first_middle[each] + second_middle[each] < first_middle[model] + second_middle[model]:
            model = each
    before, after = of_first[model], of_second[model]
    as_one = costs(values[start:stop], time, floor)[0, model]
    # The model and the second side's noise are fitted to the very points that they judge.
    evidence = (as_one - before - after) / (threshold + 2 * PARAMETER_COST)
    if widening >= spread or max(old, new) >= _NEW_NOISE * min(old, new):
        return float(evidence)
    # Any other cut must also pay if its sides share one variance. A cost is n log σ².
    pooled = left * math.exp(before / left) + right * math.exp(after / right)
    of_step = as_one - (left + right) * math.log(pooled / (left + right))
    return float(min(evidence, of_step / PARAMETER_COST))


@allocating_step
def _side_costs(series: _Series, start: int, stop: int) -> tuple[Floats, Floats]:
    """Each model's cost of a segment, and of its middle. Both have a slope where that pays.

    The middle chooses the model. A gradual change spills into the ends, and would pass for wander.
    """
    found, segment = series.costs[start // SHORTEST], series.segments[start // SHORTEST]
    if segment[0] != start or segment[1] != stop:
        segment[0], segment[1] = start, stop
        whole = middle = costs(series.values[start:stop], series.time, series.floor)
        if stop - start >= _LONG_SEGMENT:
            middle = costs(series.values[start + NEAR : stop - NEAR], series.time, series.floor)
        for model in range(len(MODELS)):
            found[0, model] = min(whole[0, model], whole[1, model] + PARAMETER_COST)
            found[1, model] = min(middle[0, model], middle[1, model] + PARAMETER_COST)
    return found[0], found[1]


@rare_step
def _sigma(values: Floats, floor: float) -> float:
    """The noise that successive points show, which no wander inflates."""
    squares = 0.0
    for point in range(1, len(values)):
        squares += (values[point] - values[point - 1]) ** 2
    return math.sqrt(squares / (2 * (len(values) - 1)) + floor**2)
