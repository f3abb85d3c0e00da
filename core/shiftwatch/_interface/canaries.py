"""The steps of `shiftwatch.compare`, for sides that come from stored intervals or streams."""

from shiftwatch._workloads.canary import ERROR_TOLERANCE, TOLERANCE, Side, Tolerances, judge
from shiftwatch._workloads.comparison import checked_tolerances, side_of

__all__ = [
    "Side",
    "Tolerances",
    "TOLERANCE",
    "ERROR_TOLERANCE",
    "judge",
    "side_of",
    "checked_tolerances",
]
