"""Many detectors that take their points together, as the series of one scrape do."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._errors import InputError
from shiftwatch._stream.arrays import Integers
from shiftwatch._stream.detector import Detector
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.kernel.lockstep import DIM, SCREENED, screen_each
from shiftwatch._stream.points import as_points, as_times


def update_each(
    detectors: Sequence[Detector], values: ArrayLike, timestamps: object = None
) -> dict[int, ChangePoint]:
    """Give one point to each of many detectors, as `update` would, at a fraction of its cost.

    Args:
        detectors: Distinct detectors of one dimension d. Their other settings may differ.
        values: A point for each, of shape (n, d) or, in one dimension, (n,).
        timestamps: One for each point, as `update` takes them.

    Returns:
        The changes that the points reveal, by the position of their detector.

    Raises:
        InputError: The arguments are malformed. No detector is changed.

    Example:
        >>> import shiftwatch as sw
        >>> detectors = [sw.Detector(), sw.Detector()]
        >>> for row in [[20, 5]] * 100 + [[20, 8]] * 10:
        ...     for position, change in sw.update_each(detectors, row).items():
        ...         print(position, change.index)
        1 100
    """
    return {
        row: found[-1] for row, found in findings_of_each(detectors, values, timestamps).items()
    }


def findings_of_each(
    detectors: Sequence[Detector], values: ArrayLike, timestamps: object
) -> dict[int, list[ChangePoint]]:
    """As `update_each`, for detectors to which one point may reveal an excursion and a change."""
    detectors = list(detectors)  # these references keep every located array alive
    locations = _locations(detectors)
    points = as_points(values, int(locations[0, DIM]) if detectors else 1)
    if len(points) != len(detectors):
        raise InputError("values", f"got {len(points)} points for {len(detectors)} detectors")
    times = as_times(timestamps, len(points))
    if not detectors:
        return {}
    if timestamps is None:
        for detector in detectors:
            detector._check_needs_no_times()

    stopped = screen_each(detectors[0]._method.state, locations, points, times).tolist()
    for row in np.flatnonzero(locations[:, SCREENED] == 0).tolist():
        if detectors[row]._method.advance(points[row : row + 1], times[row : row + 1], 0) >= 0:
            stopped.append(row)
    return {row: found for row in sorted(stopped) if (found := detectors[row]._inspect())}


def _locations(detectors: list[Detector]) -> Integers:
    if len(set(detectors)) < len(detectors):
        raise InputError("detectors", "one of them is listed twice")
    joined = b"".join([detector._location for detector in detectors])
    locations = np.frombuffer(joined, np.int64).reshape(len(detectors), -1 if detectors else 1)
    if len(dims := set(locations[:, DIM].tolist())) > 1:
        raise InputError("detectors", f"must share a dimension, not {min(dims)} and {max(dims)}")
    return locations
