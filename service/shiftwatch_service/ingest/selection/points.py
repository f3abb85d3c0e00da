"""Choosing the points that a stream takes of a batch."""

from dataclasses import replace

import numpy as np

from shiftwatch._interface.compiled import Integers, Record, Records, entry
from shiftwatch_service.ingest.batches import Batch, Skipped, replica_in
from shiftwatch_service.ingest.selection.deduplication import Selected, select_new
from shiftwatch_service.ingest.selection.gaps import fill_idle_intervals, fill_resets
from shiftwatch_service.ingest.selection.replicas import may_take_over
from shiftwatch_service.ingest.selection.timing import Timing
from shiftwatch_service.store.packing.heads import ANY_OFFSET
from shiftwatch_service.store.records import RecentTimes, row_size, time_of_row


@entry
def find_doubtful(
    heads: Records,
    digests: Integers,
    dims: Integers,
    words: Integers,
    bounds: Integers,
    horizon: int,
) -> Integers:
    """The batches that need `select`. The others are new, and taken whole."""
    is_doubtful = np.zeros(len(heads), np.bool_)
    for at in range(len(heads)):
        head, last_time = heads[at], heads[at].last_time
        is_doubtful[at] = bounds[at] < bounds[at + 1] and (
            head.dim != dims[at] or head.digest != digests[at]
        )
        for time in words[bounds[at] : bounds[at + 1] : 1 + dims[at]]:
            is_doubtful[at] |= not last_time < time <= horizon
            last_time = time
    return np.flatnonzero(is_doubtful)


@entry
def note_moves(heads: Records, words: Integers, bounds: Integers) -> None:
    """Set `has_moved` for the streams whose rows do not just repeat their value at later times."""
    for at in range(len(heads)):
        head, first, last_time = heads[at], bounds[at], heads[at].last_time
        if head.has_moved or first == bounds[at + 1]:
            continue
        value = (
            head.last_value if head.next_offset > max(head.first_offset, 0) else words[first + 1]
        )
        for row in range(first, bounds[at + 1], 2):
            head.has_moved |= words[row + 1] != value or words[row] <= last_time
            last_time = words[row]


def is_standby(head: Record, batch: Batch) -> bool:
    """Whether a batch is from another replica than the one that its stream follows."""
    replica = replica_in(batch.digest)
    return bool(replica) and int(head["replica"]) not in (0, replica)


def select(
    head: Record, batch: Batch, timing: Timing, recent: RecentTimes | None
) -> Selected | None:
    """As `select_new`, after replicas and start times. The head takes note of the latter."""
    dim, next_offset, last_time = int(head["dim"]), int(head["next_offset"]), int(head["last_time"])
    if head["first_offset"] == ANY_OFFSET:  # its sender may no longer have the points that it lost
        next_offset = batch.offset or 0
    offered, sum_start = len(batch.rows), None
    if is_standby(head, batch):
        batch = _after_failover(batch, last_time, int(head["interval"]), timing)
    of_standby = (offered - len(batch.rows)) // row_size(batch.dim)
    if batch.starts and dim == 1 and head["is_counter"]:
        batch, sum_start = fill_resets(batch, int(head["sum_start"]), last_time, timing.horizon)
    elif batch.starts and dim == 1:
        batch = fill_idle_intervals(batch, last_time, int(head["interval"]), timing.horizon)
    selected = select_new(batch, dim, next_offset, last_time, timing.horizon, recent)
    if selected and selected.rows:
        if head["first_offset"] == ANY_OFFSET:
            head["first_offset"] = head["next_offset"] = head["checkpointed"] = next_offset
        if sum_start is not None:
            head["sum_start"] = sum_start
        if selected.last_time is not None:
            head["last_time"] = selected.last_time
    if selected and of_standby:
        return selected._replace(skipped={**(selected.skipped or {}), Skipped.REPLICA: of_standby})
    return selected


def _after_failover(batch: Batch, last_time: int, interval: int, timing: Timing) -> Batch:
    """The part of another replica's batch that the stream takes, which is usually none."""
    size, rows, failover = row_size(batch.dim), batch.rows, timing.replica_failover
    if not (rows and may_take_over(time_of_row(rows, -size), last_time, interval, failover)):
        return Batch(batch.stream, b"", dim=batch.dim)
    times = [time_of_row(rows, at) for at in range(0, len(rows), size)]
    first = sum(time <= last_time + interval // 2 for time in times)
    return replace(batch, rows=rows[first * size :], starts=batch.starts and batch.starts[first:])
