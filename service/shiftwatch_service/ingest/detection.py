"""Feeding points to detectors, in steps between which other work can run."""

from collections.abc import Sequence

import shiftwatch as sw
from shiftwatch_service.ingest.executor import Steps
from shiftwatch_service.store.records import SINGLE_ROW, decode_points, row_size

_DETECTORS_PER_STEP = 128
# Examining a suspected change costs about the square of the dimension, and any point may need it.
_POINTS_PER_STEP_IN_ONE_DIMENSION = 4096
_MIN_POINTS_PER_STEP = 4


def feed(detector: sw.Detector, rows: bytes) -> Steps[list[sw.ChangePoint]]:
    dim, changes = detector.settings.dim, []
    size = row_size(dim) * max(_MIN_POINTS_PER_STEP, _POINTS_PER_STEP_IN_ONE_DIMENSION // dim**2)
    for start in range(0, len(rows), size):
        if start:
            yield
        timestamps, values = decode_points(rows[start : start + size], dim)
        changes += detector.update(values, timestamps)
    return changes


def feed_each(
    detectors: Sequence[sw.Detector], rows: Sequence[bytes]
) -> Steps[dict[int, list[sw.ChangePoint]]]:
    """Give each detector its rows. Returns the changes, by the position of their detector."""
    found: dict[int, list[sw.ChangePoint]] = {}
    for start in range(0, len(rows), _DETECTORS_PER_STEP):
        part = slice(start, start + _DETECTORS_PER_STEP)
        positions = range(len(rows))[part]
        # Single numbers, as in a scrape, cost far less when many detectors take them in one call.
        if len(positions) > 1 and set(map(len, rows[part])) == {SINGLE_ROW.size}:
            timestamps, values = decode_points(b"".join(rows[part]), 1)
            changes = sw.update_each(detectors[part], values, timestamps)
            found |= {start + at: [change] for at, change in changes.items()}
            yield
            continue
        for at in positions:
            if own_changes := (yield from feed(detectors[at], rows[at])):
                found[at] = own_changes
            yield
    return found
