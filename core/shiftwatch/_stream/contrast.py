"""Compare samples that are not in a detector's history, and may be views of any layout."""

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.measurement.comparison import (
    LARGEST_RATIO,
    Contrast,
    compare,
    distance_outside,
)
from shiftwatch._stream.measurement.magnitude import Past

__all__ = ["LARGEST_RATIO", "Contrast", "Past", "contrast", "novelty", "present"]


def contrast(before: Floats, after: Floats) -> Contrast:
    """Compare two samples. A side with no values is taken to be like the other."""
    # numba would compile again for a strided or read-only array.
    return compare(np.array(before, np.float64), np.array(after, np.float64))


def novelty(low: float, high: float, new: Floats) -> float:
    """How far the middle of the new values lies outside a range, in widths of that."""
    new = np.sort(present(new))
    if len(new) == 0:
        return 0.0
    return distance_outside(low, high, float(new[(len(new) - 1) // 2] + new[len(new) // 2]) / 2)


def present(values: Floats) -> Floats:
    """The values that are not missing."""
    return values[np.isfinite(values)]
