"""Measure how one channel differs between the points before a change and those after it."""

import math
from dataclasses import dataclass

import numpy as np

from shiftwatch._stats.terms import Terms
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.events import Level
from shiftwatch._stream.history import despike

# The effect of a change from a constant, which has no standard deviation to measure it in.
LARGEST_EFFECT = 1_000.0


@dataclass(frozen=True, slots=True)
class Contrast:
    """Two samples of a channel, compared. Spikes are clipped, so that they explain nothing."""

    before: Level
    after: Level
    means: tuple[float, float]
    terms: Terms  # of the squared Wasserstein distance, in the channel's squared units
    skew: float  # the change in the gap from median to mean
    points_after: int

    @property
    def distance(self) -> float:
        return math.sqrt(self.terms.mean + self.terms.size + self.terms.shape)

    @property
    def effect(self) -> float:
        return self.in_deviations(self.distance)

    @property
    def effect_error(self) -> float:
        """About the standard error of `effect`."""
        return self.in_deviations(self.after.spread) / math.sqrt(max(self.points_after - 1, 1))

    @property
    def shares(self) -> Terms:
        total = self.terms.mean + self.terms.size + self.terms.shape
        if total == 0:
            return Terms(1.0, 0.0, 0.0)
        return Terms(self.terms.mean / total, self.terms.size / total, self.terms.shape / total)

    def in_deviations(self, length: float) -> float:
        """A length in standard deviations of the points before."""
        if length >= LARGEST_EFFECT * self.before.spread:
            return LARGEST_EFFECT if length else 0.0
        return length / self.before.spread


def contrast(before: Floats, after: Floats) -> Contrast:
    """Compare two samples. A side with no values is taken to be like the other."""
    before, after = before[~np.isnan(before)], after[~np.isnan(after)]
    if len(before) == 0:
        before = after if len(after) else np.zeros(1)
    if len(after) == 0:
        after = before
    old, new = np.sort(despike(before)), np.sort(despike(after))
    old_level, new_level = _level(old), _level(new)
    old_mean, new_mean = float(old.mean()), float(new.mean())
    # Both quantile functions are read at the shorter sample's points.
    count = min(len(old), len(new))
    places = (np.arange(count) + 0.5) / count
    old, new = (side[(places * len(side)).astype(np.int64)] for side in (old, new))
    size = float(new.std() - old.std()) ** 2
    return Contrast(
        before=old_level,
        after=new_level,
        means=(old_mean, new_mean),
        terms=Terms((new_mean - old_mean) ** 2, size, max(float((new - old).var()) - size, 0.0)),
        skew=(new_mean - new_level.median) - (old_mean - old_level.median),
        points_after=len(after),
    )


def _level(ordered: Floats) -> Level:
    median = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    spread = (ordered - median).std(ddof=1) if len(ordered) > 1 else 0.0
    return Level(float(median), float(spread))
