"""Telling the new points of a batch from those that a stream already has."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.errors import Problem, invalid
from shiftwatch_service.ingest.batches import Batch, Skipped
from shiftwatch_service.ingest.selection.ordering import Verdict, is_in_order, judge
from shiftwatch_service.store.records import (
    NO_RECENT_TIMES,
    RecentTimes,
    as_table,
    row_size,
    time_of_row,
)


class Selected(NamedTuple):
    """The new points of a batch.

    Attributes:
        last_time: If the stream's last time proves to be a wrong date, the one to go back to.
    """

    rows: bytes
    duplicates: int = 0
    skipped: dict[Skipped, int] | None = None
    last_time: int | None = None


def select_new(
    batch: Batch,
    dim: int,
    next_offset: int,
    last_time: int,
    horizon: int,
    recent: RecentTimes | None,
) -> Selected | None:
    """Judge by the offset if there is one, else by the timestamps; with neither, all are new.

    Times after `horizon` are in the future. None asks for the stream's `recent` times.
    """
    rows, offset = batch.rows, batch.offset
    if rows and batch.dim != dim:
        reason = f"this stream has dim {dim}, so each point needs {dim} value(s)"
        raise invalid("values", f"{reason}, not {batch.dim}")
    if offset is not None or not batch.has_own_times:
        if (known := 0 if offset is None else next_offset - offset) < 0:
            raise offset_gap(next_offset - known, next_offset)
        return Selected(rows[known * row_size(dim) :], min(known, len(rows) // row_size(dim)))
    if len(rows) == row_size(dim):  # NumPy would take ten times as long
        if (time := time_of_row(rows, 0)) == last_time:
            return Selected(b"", duplicates=1)
        if last_time < time <= horizon:
            return Selected(rows)
    table = as_table(rows, dim)
    if is_in_order(table[:, 0], last_time, horizon):
        return Selected(rows)
    if recent is None and next_offset:
        return None
    verdict = judge(table[:, 0], last_time, horizon, recent or NO_RECENT_TIMES)
    return _selected_by(verdict, table, last_time)


def offset_gap(offset: int, next_offset: int) -> Problem:
    reason = f"{offset} would leave a gap; send the points from {next_offset} on"
    return Problem(409, "offset_gap", reason, field="offset", next_offset=next_offset)


def _selected_by(verdict: Verdict, table: NDArray[np.int64], last_time: int) -> Selected:
    new = table[verdict.is_new]
    skipped = {Skipped.LATE: verdict.late, Skipped.FUTURE: verdict.future}
    return Selected(
        rows=new.tobytes(),
        duplicates=len(table) - len(new) - verdict.late - verdict.future,
        skipped={reason: count for reason, count in skipped.items() if count},
        last_time=verdict.last_time if len(new) and verdict.last_time < last_time else None,
    )
