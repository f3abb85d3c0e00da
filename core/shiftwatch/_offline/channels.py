"""Find the cuts of several channels, and of their principal axes, and make one list of them."""

import math
from bisect import bisect, insort
from typing import NamedTuple

import numpy as np

from shiftwatch._offline.cuts import Segmentation, find_cuts
from shiftwatch._offline.scan import SHORTEST, normal_scores, split_statistics, term_sums
from shiftwatch._stats.covariance import NEGLIGIBLE
from shiftwatch._stats.pvalues import level_of_each
from shiftwatch._stream.arrays import Floats, Integers

# A place fits a cut if its statistic is this close to the best: a 99% interval (Siegmund, 1988).
_SAME_PLACE = 10.6


class View(NamedTuple):
    """A channel or an axis, without its missing values. `rows` are the points that have one."""

    values: Floats
    rows: Integers
    channel: int | None = None  # None for an axis


class Cut(NamedTuple):
    """A change before a row. `views` found it, the clearest first, and `slopes` are that one's."""

    row: int
    score: float
    slopes: tuple[float, float] | None
    views: list[View]


def find_all_cuts(points: Floats, alpha: float) -> list[Cut]:
    """The cuts of points of shape (n, d), in order."""
    columns = np.ascontiguousarray(points.T)
    known = np.isfinite(columns)
    views = [
        View(values, rows, number)
        for number, rows in enumerate(each.nonzero()[0] for each in known)
        if len(rows) >= 2 * SHORTEST and ((values := columns[number][rows]) != values[0]).any()
    ]
    if not views:
        return []
    level = level_of_each(alpha, 2 * len(views)) if len(views) > 1 else alpha
    found = [(view, find_cuts(view.values, level)) for view in views]
    # An axis of channels that wander would only mix their swells.
    steady = [view for view, own in found if not own.wanders]
    found += [(axis, find_cuts(axis.values, level)) for axis in _axes(steady, len(points))]
    return _merged(found)


def _axes(views: list[View], n: int) -> list[View]:
    """GPW's projections, of normal scores. They show changes of correlation, and shared shifts."""
    if len(views) < 2:
        return []
    scores = np.full((len(views), n), np.nan)
    for own, view in zip(scores, views, strict=True):
        own[view.rows] = normal_scores(view.values)
    rows = np.isfinite(scores).all(axis=0).nonzero()[0]
    if len(rows) < 2 * SHORTEST:
        return []
    scores = scores.take(rows, axis=1)
    scores -= scores.mean(axis=1, keepdims=True)
    scores /= np.maximum(scores.std(axis=1, keepdims=True), NEGLIGIBLE)
    variances, axes = np.linalg.eigh(scores @ scores.T)
    return [View(axis @ scores, rows) for axis in axes.T[variances > NEGLIGIBLE * variances[-1]]]


def _merged(found: list[tuple[View, Segmentation]]) -> list[Cut]:
    """Views place one change a little differently. The clearest says where it was."""
    candidates = [
        (view, score, own.slopes.get(cut), edges[number : number + 3])
        for view, own in found
        for edges in [[0, *own.cuts, len(view.values)]]
        for number, (cut, score) in enumerate(own.cuts.items())
    ]
    candidates.sort(key=lambda each: (each[0].channel is None, -each[1]))
    tolerance = _SAME_PLACE + 2 * math.log(len(found))
    rows: list[int] = []
    merged: dict[int, Cut] = {}
    for view, score, slopes, (start, cut, stop) in candidates:
        row = int(view.rows[cut])
        after = bisect(rows, row)
        near = sorted(rows[max(after - 1, 0) : after + 1], key=lambda each: abs(each - row))
        others = (each for each in near if all(own is not view for own in merged[each].views))
        same = next(
            (each for each in others if _loss(view, start, cut, stop, each) < tolerance), None
        )
        if same is None:
            insort(rows, row)
            merged[row] = Cut(row, score, slopes, [view])
        else:
            merged[same].views.append(view)
    return [merged[row] for row in rows]


def _loss(view: View, start: int, cut: int, stop: int, row: int) -> float:
    """How much of its statistic a view's cut would lose by moving to `row`."""
    place = int(view.rows.searchsorted(row))
    if abs(place - cut) < SHORTEST:
        return 0.0
    if not start < place < stop:
        return math.inf
    statistics = split_statistics(term_sums(view.values[start:stop]))
    return float(statistics[cut - start] - statistics[place - start])
