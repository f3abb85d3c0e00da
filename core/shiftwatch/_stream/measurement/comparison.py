"""Measure how one channel differs between the points before a change and those after it."""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch._stats.terms import Terms
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.events import Level
from shiftwatch._stream.examination.samples import despike, deviation, mean
from shiftwatch._stream.kernel.compiler import entry, plain_bool, plain_int, shared_step
from shiftwatch._stream.kernel.ordering import finite, middle, sort

# The effect or novelty of a change from a constant, which has no spread to measure it in.
LARGEST_RATIO = 1_000.0
# What the values as sent did: they made the change's move, stayed, or did something else. Or
# they are forgotten, and only their distance from a pattern is known.
MOVED, STAYED, OTHER, FORGOTTEN = range(4)


class Contrast(NamedTuple):
    """Two samples of a channel, compared. Spikes are left out, so that they explain nothing."""

    old_median: float
    new_median: float
    old_mean: float
    new_mean: float
    course: int
    is_expectation: bool  # the level before is what was expected, not one that was held
    distance: float  # Wasserstein's, in the channel's units
    old_spread: float
    new_spread: float
    skew: float  # the change in the gap from median to mean
    shift_error: float  # the standard error of the difference of the means
    term_shares: tuple[float, float, float]  # of mean, size and shape, in the squared distance

    @property
    def before(self) -> Level:
        return Level(self.old_median, self.old_spread)

    @property
    def after(self) -> Level:
        return Level(self.new_median, self.new_spread)

    @property
    def shares(self) -> Terms:
        return Terms(*self.term_shares)

    @property
    def effect(self) -> float:
        """The distance, in standard deviations of the points before."""
        return capped_ratio(self.distance, self.old_spread)


@entry
def compare(before: Floats, after: Floats) -> Contrast:
    """Compare two samples. A side with no values is taken to be like the other."""
    before, after = finite(before), finite(after)
    if len(before) == 0:
        before = after if len(after) else np.zeros(1)
    old, new = sort(despike(before)), sort(despike(after if len(after) else before))
    medians, means = (middle(old), middle(new)), (mean(old), mean(new))
    # In this unit, no square overflows or vanishes.
    unit = max(old[-1], new[-1]) - min(old[0], new[0]) or 1.0
    # For the size and the shape, both quantile functions are read at the shorter sample's points.
    count = min(len(old), len(new))
    first, second, gaps = np.empty(count), np.empty(count), np.empty(count)
    for place in range(count):
        first[place] = (old[(2 * place + 1) * len(old) // (2 * count)] - medians[0]) / unit
        second[place] = (new[(2 * place + 1) * len(new) // (2 * count)] - medians[1]) / unit
        gaps[place] = second[place] - first[place]
    shift = ((means[1] - means[0]) / unit) ** 2
    size = (deviation(second) - deviation(first)) ** 2 * (count - 1) / count
    shape = max(deviation(gaps) ** 2 * (count - 1) / count - size, 0.0)
    total, spreads = shift + size + shape, (deviation(old), deviation(new))
    return Contrast(
        medians[0],
        medians[1],
        means[0],
        means[1],
        plain_int(MOVED),
        plain_bool(False),
        math.sqrt(total) * unit,
        spreads[0],
        spreads[1],
        (means[1] - medians[1]) - (means[0] - medians[0]),
        math.hypot(spreads[0] / math.sqrt(len(old)), spreads[1] / math.sqrt(len(new))),
        (shift / total, size / total, shape / total) if total else (1.0, 0.0, 0.0),
    )


@shared_step
def median_follows(contrast: Contrast) -> bool:
    """The median of rare events or small counts barely follows their rate."""
    shift = contrast.new_mean - contrast.old_mean
    return (contrast.new_median - contrast.old_median) * math.copysign(1, shift) > abs(shift) / 2


@shared_step
def distance_outside(low: float, high: float, level: float) -> float:
    """How far a level lies outside a range, in widths of that. It is 0 if either is unknown."""
    if not (low <= high and (level < low or level > high)):
        return 0.0
    return capped_ratio(max(level - high, low - level), high - low)


@shared_step
def capped_ratio(length: float, unit: float) -> float:
    if length >= LARGEST_RATIO * unit:
        return LARGEST_RATIO if length else 0.0
    return length / unit
