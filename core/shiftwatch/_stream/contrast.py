"""Measure how one channel differs between the points before a change and those after it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from shiftwatch._stats.terms import Terms
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.events import Level
from shiftwatch._stream.examination.samples import compare_sorted, despike
from shiftwatch._stream.kernel.ratios import LEAST_FIRST_VALUE

# The effect or novelty of a change from a constant, which has no spread to measure it in.
LARGEST_RATIO = 1_000.0
# A range counts as wider by this share of the level, as tiny moves of a flat gauge do not matter.
# A short past proves little, so the share grows by `_YOUNG_POINTS` over the number of its points.
_LEAST_WIDTH = 0.01
_YOUNG_POINTS = 10
_SHARE_OF_NEW_LEVEL = 0.1  # stands in for the level of a series that was near 0
# One old outage widens the whole range for weeks, and must not hide the next.
_WHOLE_RANGE_WEIGHT = 0.25


@dataclass(frozen=True, slots=True)
class Contrast:
    """Two samples of a channel, compared. Spikes are left out, so that they explain nothing."""

    before: Level
    after: Level
    means: tuple[float, float]
    distance: float  # Wasserstein's, in the channel's units
    shares: Terms  # of its square
    skew: float  # the change in the gap from median to mean
    shift_error: float  # the standard error of the difference of the means
    course: Literal["moved", "stayed", "other"] = "moved"  # what the values as sent did
    is_expectation: bool = False  # the level before is what was expected, not one that was held

    @property
    def median_follows(self) -> bool:
        """The median of rare events or small counts barely follows their rate."""
        shift = self.means[1] - self.means[0]
        return (self.after.median - self.before.median) * math.copysign(1, shift) > abs(shift) / 2

    @property
    def effect(self) -> float:
        """The distance, in standard deviations of the points before."""
        return _ratio(self.distance, self.before.spread)


@dataclass(frozen=True, slots=True)
class Past:
    """What a channel had shown before a change.

    Attributes:
        usual_width: The width of the range that it keeps to in a typical stretch.
        whole_width: That of the range of all that is remembered, spikes apart.
        only_climbs: Whether it has never fallen, as a clock or a running total does not.
    """

    level: float
    usual_width: float
    whole_width: float
    points: int
    only_climbs: bool = False

    def measure(self, distance: float, contrast: Contrast, least: float = 0.0) -> float:
        """A distance over a weighted geometric mean of the two widths, each `least` wider."""
        old, new = map(abs, contrast.means)
        level = old + _SHARE_OF_NEW_LEVEL * max(new, distance)
        least += (_LEAST_WIDTH + _YOUNG_POINTS / (self.points + 1)) * level
        is_first_value = self.level == self.usual_width == 0
        least += LEAST_FIRST_VALUE * is_first_value
        usual, whole = self.usual_width + least, max(self.whole_width, self.usual_width) + least
        ratio = _ratio(distance, usual ** (1 - _WHOLE_RANGE_WEIGHT) * whole**_WHOLE_RANGE_WEIGHT)
        # A series of zeros has no scale, so only the root counts, as for an excursion.
        return min(ratio, math.sqrt(ratio)) if is_first_value else ratio


def contrast(before: Floats, after: Floats, expected: Floats | None = None) -> Contrast:
    """Compare two samples. A side with no values is taken to be like the other.

    What a pattern or a slope had `expected` of the points after is put back on both levels.
    """
    offset = median_offset = 0.0
    if expected is not None and expected[-1] and (known := np.isfinite(after + expected)).any():
        offset = float(expected[known].mean())
        median_offset = _median(np.sort((after + expected)[known])) - _median(np.sort(after[known]))
    before, after = present(before), present(after)
    if len(before) == 0:
        before = after if len(after) else np.zeros(1)
    if len(after) == 0:
        after = before
    old, new = np.sort(despike(before)), np.sort(despike(after))
    old_median, new_median = _median(old), _median(new)
    # In this unit, no square overflows or vanishes.
    unit = float(max(old[-1], new[-1]) - min(old[0], new[0])) or 1.0
    old, new = (old - old_median) / unit, (new - new_median) / unit
    old_lean, old_spread, new_lean, new_spread, size, shape = compare_sorted(old, new)
    shift = (new_median - old_median) / unit + new_lean - old_lean
    error = math.sqrt(old_spread**2 / len(old) + new_spread**2 / len(new))
    total = shift**2 + size + shape
    return Contrast(
        before=Level(old_median + offset, old_spread * unit),
        after=Level(new_median + median_offset, new_spread * unit),
        means=(old_median + old_lean * unit + offset, new_median + new_lean * unit + offset),
        distance=math.sqrt(total) * unit,
        shares=Terms(shift**2 / total, size / total, shape / total) if total else Terms(1.0, 0, 0),
        skew=(new_lean - old_lean) * unit,
        shift_error=error * unit,
    )


def novelty(low: float, high: float, new: Floats) -> float:
    """How far the middle of the new values lies outside a range, in widths of that."""
    new = np.sort(present(new))
    if low > high or len(new) == 0:
        return 0.0
    middle = _median(new)
    return _ratio(max(middle - high, low - middle, 0.0), high - low)


def present(values: Floats) -> Floats:
    """The values that are not missing."""
    return values[np.isfinite(values)]


def _ratio(length: float, unit: float) -> float:
    if length >= LARGEST_RATIO * unit:
        return LARGEST_RATIO if length else 0.0
    return length / unit


def _median(ordered: Floats) -> float:
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
