"""Telling the new points of a batch from those that a stream already has."""

import math
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.errors import Problem, invalid
from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.store.records import SINGLE_ROW, Head, encode_points

_NANOSECONDS = np.dtype("datetime64[ns]")


class Advance(NamedTuple):
    """What new points add to a stream.

    Attributes:
        rows: Their stored form.
        latest: The stream's latest time, with them.
    """

    rows: bytes
    points: int
    latest: int
    missing: int


def select_new(
    batch: Batch, head: Head
) -> tuple[NDArray[np.datetime64], NDArray[np.float64], Advance]:
    """Judge by the offset if there is one, else by the timestamps; with neither, all are new."""
    values, timestamps, offset = batch.values, batch.timestamps, batch.offset
    dim, next_offset, last_time = head.dim, head.next_offset, head.last_time
    if timestamps is None:
        timestamps = np.array([time.time_ns()], _NANOSECONDS).repeat(len(values))
        offset = next_offset if offset is None else offset

    # Most batches are one new number, on which NumPy would spend ten times as long.
    if values.size == 1 == dim:
        moment: int = timestamps.item()  # type: ignore[assignment]
        if (moment > last_time) if offset is None else (offset == next_offset):
            value = values.item()
            row, missing = SINGLE_ROW.pack(moment, value), int(not math.isfinite(value))
            return timestamps, values, Advance(row, 1, max(moment, last_time), missing)

    if len(values) and values.shape[1] != dim:
        reason = f"this stream has dim {dim}, so each point needs {dim} value(s)"
        raise invalid("values", f"{reason}, not {values.shape[1]}")
    if offset is not None and offset > next_offset:
        raise offset_gap(offset, next_offset)
    new = _later(timestamps, last_time) if offset is None else slice(next_offset - offset, None)
    timestamps, values = timestamps[new], values[new]
    latest = int(timestamps.view(np.int64).max(initial=last_time))
    missing = values.size - int(np.count_nonzero(np.isfinite(values)))
    rows = encode_points(timestamps, values)
    return timestamps, values, Advance(rows, len(values), latest, missing)


def offset_gap(offset: int, next_offset: int) -> Problem:
    reason = f"{offset} would leave a gap; send the points from {next_offset} on"
    return Problem(409, "offset_gap", reason, field="offset", next_offset=next_offset)


def _later(timestamps: NDArray[np.datetime64], last_time: int) -> NDArray[np.bool_]:
    """Which timestamps are later than the stream's last, and than all before them."""
    times = timestamps.view(np.int64)
    return times > np.maximum.accumulate(np.concatenate(([last_time], times)))[:-1]
