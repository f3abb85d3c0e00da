"""The points that an incident keeps of its first series, which outlive the streams' own."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from shiftwatch._interface.incidents import Evidence
from shiftwatch._interface.wording import unit_of
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.points import points_since
from shiftwatch_service.incidents.record import Record
from shiftwatch_service.ingest.streams import Streams

SERIES_KEPT = 8
# Points are kept from so many intervals before a change to so many after the incident's end, but
# for no longer than these seconds from its opening.
_POINTS_BEFORE, _POINTS_AFTER, KEEPING_SECONDS = 120, 60, 86_400
# The first so many all stay. Those that follow are thinned, once there are twice so many.
_POINTS_UNTHINNED = 200


async def extend_kept_points(
    store: Streams, record: Record, kept: dict[str, Any], most: int = SERIES_KEPT
) -> tuple[dict[str, Any], bool]:
    """By series, `times`, `values` and any `pattern`; and whether more points are to come."""
    changes, extended, is_incomplete = record.suspects[:most], {}, record.is_open
    since = {
        each.series: (kept.get(each.series) or {}).get("times", [_first_time(record, each)])[-1]
        for each in changes
    }
    for change, (times, values) in zip(
        changes, await points_since(store, changes, since), strict=True
    ):
        own, last = kept.get(change.series), record.opened + KEEPING_SECONDS
        if record.end is not None and not record.is_open:
            last = min(last, record.end + _POINTS_AFTER * change.interval)
        is_new = (times > since[change.series]) & (times <= last)
        if own is None and is_new.any():
            own = {"times": [], "values": [], "pattern": await _pattern(store, record, change)}
        if own is not None:
            joined = np.r_[own["times"], times[is_new]], np.r_[own["values"], values[is_new]]
            chosen = _thinned(joined[0])
            extended[change.series] = own | {
                "times": joined[0][chosen].tolist(),
                "values": joined[1][chosen].tolist(),
            }
            is_incomplete |= bool(joined[0][-1] + change.interval <= last)
    return extended, is_incomplete


async def charts_of(
    record: Record, archive: Archive, store: Streams, most: int = SERIES_KEPT
) -> list[dict[str, Any]]:
    """What the dashboard draws: the kept points, and any that have come since they were kept."""
    kept = await archive.points(record.id)
    if record.points_due is not None:
        kept, _ = await extend_kept_points(store, record, kept, most)
    # Otherwise a chart ends early although its series has not stopped.
    is_followed = record.is_open and time.time() < record.opened + KEEPING_SECONDS
    return [
        kept[each.series]
        | {"stream": each.series, "counter": each.is_counter, "unit": unit_of(each.unit)}
        | {"start": each.start, "detected": each.detected, "is_followed": is_followed}
        for each in record.suspects[:most]
        if each.series in kept
    ]


def _first_time(record: Record, change: Evidence) -> float:
    return min(record.start, change.start) - _POINTS_BEFORE * change.interval


async def _pattern(store: Streams, record: Record, change: Evidence) -> Sequence[Any] | None:
    """As it is now, before the incident can become part of it."""
    channels = await store.recollections(change.series)
    span = _first_time(record, change), record.opened + KEEPING_SECONDS
    pattern = channels[change.channel].pattern(*span) if change.channel < len(channels) else None
    return pattern and [each.tolist() for each in pattern]


def _thinned(times: np.ndarray) -> np.ndarray:
    """The positions of the points to keep: the first, and of the others some evenly spaced."""
    if len(times) <= 3 * _POINTS_UNTHINNED:
        return np.arange(len(times))
    grid = np.linspace(times[_POINTS_UNTHINNED], times[-1], _POINTS_UNTHINNED)
    return np.union1d(np.arange(_POINTS_UNTHINNED), times.searchsorted(grid))
