"""Telling the new points of a batch from those that a stream already has."""

from math import isfinite

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.errors import Problem, invalid
from shiftwatch_service.ingest.batches import Batch, Receipt, Retry, Skipped
from shiftwatch_service.ingest.ordering import Verdict, is_in_order, judge
from shiftwatch_service.store.records import (
    NO_RECENT_TIMES,
    SINGLE_ROW,
    RecentTimes,
    as_table,
    row_size,
)

_SINGLE_ROW_SIZE, _decode_single_row = SINGLE_ROW.size, SINGLE_ROW.unpack


def select_new(
    batch: Batch,
    dim: int,
    next_offset: int,
    last_time: int,
    horizon: int,
    recent: RecentTimes | None,
) -> Receipt | Retry:
    """Judge by the offset if there is one, else by the timestamps; with neither, all are new.

    Times after `horizon` are in the future. `recent` need only be given when that is asked for.
    """
    rows, offset = batch.rows, batch.offset
    if offset is None and not batch.has_own_times:
        offset = next_offset

    # Most batches are one new number, on which NumPy would spend ten times as long.
    if len(rows) == _SINGLE_ROW_SIZE and dim == 1:
        time, value = _decode_single_row(rows)
        if (last_time < time <= horizon) if offset is None else (offset == next_offset):
            latest = time if time > last_time else last_time
            return Receipt(rows, 1, 0 if isfinite(value) else 1, next_offset + 1, latest)
        if offset is None and time == last_time:
            return Receipt(b"", 0, 0, next_offset, last_time, duplicates=1)

    if rows and batch.dim != dim:
        reason = f"this stream has dim {dim}, so each point needs {dim} value(s)"
        raise invalid("values", f"{reason}, not {batch.dim}")
    table = as_table(rows, dim)
    if offset is None and not is_in_order(table[:, 0], last_time, horizon):
        if recent is None and next_offset:
            return Retry.NEEDS_RECENT_TIMES
        verdict = judge(table[:, 0], last_time, horizon, recent or NO_RECENT_TIMES)
        return _receipt_for(verdict, table, next_offset)
    if offset is not None and offset > next_offset:
        raise offset_gap(offset, next_offset)
    known = 0 if offset is None else min(next_offset - offset, len(table))
    new = table[known:]
    is_sorted = len(new) and (offset is None or not batch.has_own_times)
    latest = max(last_time, new.item(-1, 0)) if is_sorted else int(new[:, 0].max(initial=last_time))
    rows = rows[known * row_size(dim) :]
    return Receipt(rows, len(new), _count_missing(new), next_offset + len(new), latest, known)


def offset_gap(offset: int, next_offset: int) -> Problem:
    reason = f"{offset} would leave a gap; send the points from {next_offset} on"
    return Problem(409, "offset_gap", reason, field="offset", next_offset=next_offset)


def _receipt_for(verdict: Verdict, table: NDArray[np.int64], next_offset: int) -> Receipt:
    new = table[verdict.is_new]
    skipped = {Skipped.LATE: verdict.late, Skipped.FUTURE: verdict.future}
    return Receipt(
        rows=new.tobytes(),
        accepted=len(new),
        missing=_count_missing(new),
        next_offset=next_offset + len(new),
        last_time=verdict.last_time,
        duplicates=len(table) - len(new) - verdict.late - verdict.future,
        skipped={reason: count for reason, count in skipped.items() if count},
    )


def _count_missing(table: NDArray[np.int64]) -> int:
    values = table[:, 1:].view(np.float64)
    return values.size - int(np.count_nonzero(np.isfinite(values)))
