"""Feeding points to detectors, in steps between which other work can run."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

import shiftwatch as sw
from shiftwatch._interface.detection import findings_of_each
from shiftwatch_service.ingest.detection.executor import Steps
from shiftwatch_service.store.records import as_words

# Examining a suspected change costs about the square of the dimension, and any point may need it.
_POINTS_PER_STEP_IN_ONE_DIMENSION = 4096
_MIN_POINTS_PER_STEP = 4


def feed(detector: sw.Detector, rows: bytes) -> Steps[list[sw.ChangePoint]]:
    return (yield from feed_each([detector], [rows], detector.settings.dim)).get(0, [])


def feed_each(
    detectors: Sequence[sw.Detector], rows: Sequence[bytes], dim: int
) -> Steps[dict[int, list[sw.ChangePoint]]]:
    """Give detectors of one dimension their rows. Returns what they found, by their position."""
    found: dict[int, list[sw.ChangePoint]] = defaultdict(list)
    words, bounds = as_words(rows)
    times, values = words[:: 1 + dim].copy(), words.reshape(-1, 1 + dim)[:, 1:].copy().view(float)
    bounds, step = bounds // (1 + dim), _POINTS_PER_STEP_IN_ONE_DIMENSION // dim**2
    for start in range(0, len(times), step := max(step, _MIN_POINTS_PER_STEP)):
        first = int(bounds.searchsorted(start, "right")) - 1
        last = min(int(bounds.searchsorted(start + step)), len(detectors))
        spans = np.minimum(np.maximum(bounds[first : last + 1], start), start + step)
        for at, change in findings_of_each(detectors[first:last], values, times, spans):
            found[first + at].append(change)
            yield
        yield
    return found
