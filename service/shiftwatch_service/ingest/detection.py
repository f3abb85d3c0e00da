"""Feeding points to detectors, in steps between which other work can run."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count

import shiftwatch as sw
from shiftwatch._stream.excursions import Excursion
from shiftwatch._stream.lockstep import findings_of_each
from shiftwatch_service.ingest.executor import Steps
from shiftwatch_service.store.records import SINGLE_ROW, decode_points, row_size

_DETECTORS_PER_STEP = 128
# A call for many detectors costs about as much as three for one, and takes one point for each.
_FEWEST_TOGETHER, _MOST_ROWS_TOGETHER = 16, 4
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
    """Give each detector its rows. Returns what they found, by the position of their detector."""
    found: dict[int, list[sw.ChangePoint]] = defaultdict(list)
    for start in range(0, len(rows), _DETECTORS_PER_STEP):
        part = slice(start, start + _DETECTORS_PER_STEP)
        positions = range(len(rows))[part]
        # Single numbers, as in a scrape, cost far less when many detectors take them in one call.
        if len(positions) > 1 and set(map(len, rows[part])) == {SINGLE_ROW.size}:
            for at, own in _update_each(detectors[part], rows[part]).items():
                found[start + at] += own
            yield
            continue
        short = [at for at in positions if _is_short(detectors[at], rows[at])]
        together = short if len(short) >= _FEWEST_TOGETHER else []
        for at in sorted(set(positions) - set(together)):
            if changes := (yield from feed(detectors[at], rows[at])):
                found[at] = changes
            yield
        for end in count(SINGLE_ROW.size, SINGLE_ROW.size):
            if not (together := [at for at in together if len(rows[at]) >= end]):
                break
            single_rows = [rows[at][end - SINGLE_ROW.size : end] for at in together]
            for at, own in _update_each([detectors[at] for at in together], single_rows).items():
                found[together[at]] += own
            yield
    return found


def changes_in(found: Sequence[sw.ChangePoint]) -> list[sw.ChangePoint]:
    return [each for each in found if not isinstance(each, Excursion)]


def excursions_in(found: Sequence[sw.ChangePoint]) -> list[Excursion]:
    return [each for each in found if isinstance(each, Excursion)]


def _is_short(detector: sw.Detector, rows: bytes) -> bool:
    return len(rows) <= _MOST_ROWS_TOGETHER * SINGLE_ROW.size and detector.settings.dim == 1


def _update_each(
    detectors: Sequence[sw.Detector], rows: Sequence[bytes]
) -> dict[int, list[sw.ChangePoint]]:
    timestamps, values = decode_points(b"".join(rows), 1)
    return findings_of_each(detectors, values, timestamps)
