"""Many detectors that take their points together, as the series of one scrape do."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._errors import InputError
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.detector import Detector
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.examination.inspection import END, JOB_COLUMNS, ROW, watch_each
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
    detectors = list(detectors)  # these references keep every located block alive
    if len(set(detectors)) < len(detectors):
        raise InputError("detectors", "one of them is listed twice")
    if len(dims := {each.settings.dim for each in detectors}) > 1:
        raise InputError("detectors", f"must share a dimension, not {min(dims)} and {max(dims)}")
    points = as_points(values, min(dims, default=1))
    if len(points) != len(detectors):
        raise InputError("values", f"got {len(points)} points for {len(detectors)} detectors")
    times = as_times(timestamps, len(points))
    if timestamps is None:
        for detector in detectors:
            detector._check_needs_no_times()
    findings = findings_of_each(detectors, points, times, np.arange(len(points) + 1))
    return dict(findings)


def findings_of_each(
    detectors: Sequence[Detector], points: Floats, times: Integers, bounds: Integers
) -> Iterator[tuple[int, ChangePoint]]:
    """Give detector i the points from `bounds[i]` to `bounds[i + 1]`. Nothing is checked.

    Yields each finding after the position of its detector. Those of one detector are in order.
    """
    joined = b"".join([detector._job for detector in detectors])
    jobs = np.frombuffer(joined, np.int64).reshape(-1, JOB_COLUMNS).copy()
    is_other_method = jobs[:, ROW] < 0
    jobs[:, ROW] |= bounds[:-1]
    jobs[:, END] = bounds[1:]
    watch_each(jobs, points, times, True)
    for at in np.flatnonzero((jobs[:, ROW] >= 0) | is_other_method).tolist():
        detector, row, end = detectors[at], jobs.item(at, ROW), jobs.item(at, END)
        found = [] if row < 0 else detector._inspect()
        row = bounds.item(at) if row < 0 else row
        if row < end:
            found += detector._take(points[row:end], times[row:end])
        yield from ((at, each) for each in found)
