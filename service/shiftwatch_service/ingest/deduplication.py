"""Telling the new points of a batch from those that a stream already has."""

from math import isfinite

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.errors import Problem, invalid
from shiftwatch_service.ingest.batches import Batch, Receipt
from shiftwatch_service.store.records import SINGLE_ROW, row_size


def select_new(batch: Batch, dim: int, next_offset: int, last_time: int) -> Receipt:
    """Judge by the offset if there is one, else by the timestamps; with neither, all are new."""
    rows = batch.rows
    offset = batch.offset if batch.has_own_times or batch.offset is not None else next_offset

    # Most batches are one new number, on which NumPy would spend ten times as long.
    if len(rows) == SINGLE_ROW.size and dim == 1:
        time, value = SINGLE_ROW.unpack(rows)
        if (time > last_time) if offset is None else (offset == next_offset):
            latest = time if time > last_time else last_time
            return Receipt(rows, 1, 0 if isfinite(value) else 1, next_offset + 1, latest)

    if rows and batch.dim != dim:
        reason = f"this stream has dim {dim}, so each point needs {dim} value(s)"
        raise invalid("values", f"{reason}, not {batch.dim}")
    if offset is not None and offset > next_offset:
        raise offset_gap(offset, next_offset)
    table = np.frombuffer(rows, np.int64).reshape(-1, row_size(dim) // 8)
    new = table[_later(table[:, 0], last_time)] if offset is None else table[next_offset - offset :]
    return Receipt(
        rows=rows if len(new) == len(table) else new.tobytes(),
        accepted=len(new),
        missing=len(new) * dim - int(np.count_nonzero(np.isfinite(new[:, 1:].view(np.float64)))),
        next_offset=next_offset + len(new),
        last_time=int(new[:, 0].max(initial=last_time)),
        duplicates=len(table) - len(new),
    )


def offset_gap(offset: int, next_offset: int) -> Problem:
    reason = f"{offset} would leave a gap; send the points from {next_offset} on"
    return Problem(409, "offset_gap", reason, field="offset", next_offset=next_offset)


def _later(times: NDArray[np.int64], last_time: int) -> NDArray[np.bool_]:
    """Which times are later than the stream's last, and than all before them."""
    return times > np.maximum.accumulate(np.concatenate(([last_time], times)))[:-1]
