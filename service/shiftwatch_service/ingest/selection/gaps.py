"""Adding the points that a sum's start times imply, which OpenTelemetry senders leave out."""

from collections.abc import Iterator
from dataclasses import replace

from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.store.records import NO_TIME, SINGLE_ROW

# A week of minutes. It bounds what a small request can unfold into.
MAX_ZEROS_PER_BATCH = 10_080


def is_restart(start: int, time: int, last_start: int, last_time: int) -> bool:
    """Whether a running total began again from zero since its previous point.

    A start time equal to the point's own time means that the true one is unknown. A process may
    start just before its predecessor's last export. A start time that moves but lies further back
    is that of a sender which estimates it, as from the uptime.

    Args:
        last_start, last_time: Those of the previous point. A start time of 0 is not known.
    """
    is_recent = last_time - start <= time - last_time
    return 0 < start < time and (start > last_time or (0 < last_start < start and is_recent))


def fill_resets(batch: Batch, last_start: int, last_time: int, horizon: int) -> tuple[Batch, int]:
    """Put a zero wherever a running total started again. Also returns its latest start time."""
    points = []
    for start, time, value in _points(batch):
        if time > last_time and not _leaves_present(last_time, time, horizon):
            if NO_TIME < last_time < time - 1 and is_restart(start, time, last_start, last_time):
                points.append((max(start, last_time + 1), 0.0))
            last_start, last_time = start, time
        points.append((time, value))
    return _with_points(batch, points), last_start


def fill_idle_intervals(batch: Batch, last_time: int, interval: int, horizon: int) -> Batch:
    """Put a zero for each interval between deltas, in which there was nothing to report.

    `interval` is the stream's last, or 0 if that is not known.
    """
    points, room = [], MAX_ZEROS_PER_BATCH
    for start, time, value in _points(batch):
        if time > last_time:
            if NO_TIME < last_time < start < time and not _leaves_present(last_time, time, horizon):
                # A flush, as at a process's end, makes one period shorter than the others.
                zeros = skipped_times(last_time, start, max(time - start, interval), room)
                points += [(each, 0.0) for each in zeros]
                room -= len(zeros)
            interval = time - max(last_time, start)
            last_time = time
        points.append((time, value))
    return _with_points(batch, points)


def skipped_times(last_time: int, end: int, step: int, limit: int) -> list[int]:
    """The ends of the intervals that fill the time up to `end`, or the last `limit` of them."""
    count = round((end - last_time) / step)
    first = max(0, count - limit) + 1
    return [last_time + (end - last_time) * number // count for number in range(first, count + 1)]


def _leaves_present(last_time: int, time: int, horizon: int) -> bool:
    """Such a point may be refused, and so implies nothing."""
    return NO_TIME < last_time <= horizon < time


def _points(batch: Batch) -> Iterator[tuple[int, int, float]]:
    """The start time, the time and the value of each."""
    rows = SINGLE_ROW.iter_unpack(batch.rows)
    return (
        (start, time, value) for start, (time, value) in zip(batch.starts or (), rows, strict=True)
    )


def _with_points(batch: Batch, points: list[tuple[int, float]]) -> Batch:
    return replace(batch, rows=b"".join([SINGLE_ROW.pack(*point) for point in points]), starts=None)
