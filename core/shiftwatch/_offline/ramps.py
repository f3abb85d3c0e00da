"""A gradual change is cut into steps. Where one ramp fits it better, keep the ramp's two ends."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from shiftwatch._offline.scan import SHORTEST
from shiftwatch._offline.wander import residuals
from shiftwatch._stream.arrays import Floats, Integers

# Each end is tried at this many places, and then again around the best of them.
_GRID = 24
# A move this many times the usual one around it is a step, and no part of a ramp.
_ABRUPT, _AROUND = 6, 8
# A smooth drift counts as wander, and has no cuts. It is a ramp if that explains this share of it.
_DRIFT_SHARE = 0.75


class Ramp(NamedTuple):
    """`steps` are the cuts that it replaces, and `slope` is for one point."""

    steps: list[int]
    start: int
    stop: int
    slope: float


def find_ramps(values: Floats, cuts: list[int], cost: float) -> list[Ramp]:
    """Each cut, and each of a ramp's two ends, costs `cost` in twice the log likelihood."""
    edges = np.array([0, *cuts, len(values)])
    ramps: list[Ramp] = []
    for first, last in _runs(values, edges):
        ends = edges[first : last + 1].copy()
        if ramps:
            ends[0] = max(ends[0], min(ramps[-1].stop + SHORTEST, ends[1] - 1))
        part = values[ends[0] : ends[-1]]
        if len(part) < 4 * SHORTEST or not (unit := float(np.ptp(part))):
            continue
        part = (part - part[0]) / unit
        part -= part.mean()
        left_by_steps = float(np.square(residuals(part, ends - ends[0])).sum())
        allowance = math.exp(min((len(ends) - 4) * cost / len(part), 1.0))
        start, stop, explained, rise = _best_ramp(part)
        most_left = left_by_steps * (allowance if cuts else 1 - _DRIFT_SHARE)
        if part @ part - explained < most_left and stop - start >= 2 * SHORTEST:
            offset, slope = int(ends[0]), rise * unit / (stop - start)
            ramps.append(Ramp(ends[1:-1].tolist(), offset + start, offset + stop, slope))
    return ramps


def _runs(values: Floats, edges: Integers) -> Iterator[tuple[int, int]]:
    """The numbers of the edges around each run of gradual cuts in one direction."""
    if len(edges) == 2:
        yield 0, 1
    levels = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    moves = np.abs(np.diff(values, prepend=values[0]))
    around = moves.take(edges[1:-1, np.newaxis] + np.arange(-_AROUND, _AROUND + 1), mode="clip")
    is_gradual = moves[edges[1:-1]] <= _ABRUPT * np.median(around, axis=1)
    directions = np.sign(np.diff(levels)) * is_gradual
    for direction, run in groupby(range(len(directions)), key=directions.__getitem__):
        if direction:
            numbers = list(run)
            yield numbers[0], numbers[-1] + 2


def _best_ramp(centred: Floats) -> tuple[int, int, float, float]:
    """Least squares for level, slope, level: the two ends, the squares explained, and the rise."""
    n = len(centred)
    sums, moments = (np.append(0, each.cumsum()) for each in (centred, centred * np.arange(n)))
    start = stop = n // 2
    reach = n
    while True:
        starts, stops = (_places(end, reach, n) for end in (start, stop))
        first, last = starts[:, np.newaxis], stops[np.newaxis, :]
        width, after = np.maximum(last - first, 1).astype(float), n - last
        # The ramp r is 0 before its start and 1 from its stop on. These are Σrx, Σr and Σr².
        products = (moments[last] - moments[first] - first * (sums[last] - sums[first])) / width
        products += sums[n] - sums[last]
        total, squares = (
            (width - 1) / 2 + after,
            (width - 1) * (2 * width - 1) / (6 * width) + after,
        )
        rises = np.where(last > first, products / (squares - total**2 / n), 0.0)
        best = np.unravel_index((rises * products).argmax(), rises.shape)
        start, stop = int(starts[best[0]]), int(stops[best[1]])
        if 2 * reach <= _GRID:
            return start, stop, float((rises * products)[best]), float(rises[best])
        reach = 4 * reach // _GRID


def _places(centre: int, reach: int, n: int) -> Integers:
    low, high = max(centre - reach, SHORTEST), min(centre + reach, n - SHORTEST)
    return np.linspace(low, high, _GRID + 1).round().astype(np.int64)
