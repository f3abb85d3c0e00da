"""The limits of `shiftwatch.segment`, by which a command checks its input first."""

from shiftwatch._offline.segment import MIN_POINTS
from shiftwatch._stats.inputs import MIN_ALPHA
from shiftwatch._stats.pvalues import level_of_each

__all__ = [
    "MIN_POINTS",
    "MIN_ALPHA",
    "level_of_each",
]
