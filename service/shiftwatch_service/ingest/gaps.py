"""Adding the points that a sum's start times imply, which OpenTelemetry senders leave out."""

from dataclasses import replace

from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.store.records import NO_TIME, SINGLE_ROW

# A week of minutes. It bounds what a small request can unfold into.
MAX_ZEROS_PER_BATCH = 10_080


def fill_gaps(batch: Batch, is_counter: bool, last_time: int, interval: int, horizon: int) -> Batch:
    """Put zeros wherever a point's period begins after the point before it.

    A running total has then started again, from a zero at its start time. A delta had nothing to
    report meanwhile, so each interval in between is a zero.

    Args:
        interval: The stream's last interval, or 0 if that is not known.
        horizon: A point that passes this time may be refused, and implies nothing.
    """
    points, room = [], MAX_ZEROS_PER_BATCH
    for start, (time, value) in zip(
        batch.starts or (), SINGLE_ROW.iter_unpack(batch.rows), strict=True
    ):
        if time > last_time:
            if NO_TIME < last_time < start < time and not last_time <= horizon < time:
                # A flush, as at a process's end, makes one period shorter than the others.
                step = max(time - start, interval)
                zeros = [start] if is_counter else skipped_times(last_time, start, step, room)
                points += [(each, 0.0) for each in zeros]
                room = max(0, room - len(zeros))
            interval = time - max(last_time, start)
            last_time = time
        points.append((time, value))
    return replace(batch, rows=b"".join([SINGLE_ROW.pack(*point) for point in points]), starts=None)


def skipped_times(last_time: int, end: int, step: int, limit: int) -> list[int]:
    """The ends of the intervals that fill the time up to `end`, or the last `limit` of them."""
    count = round((end - last_time) / step)
    first = max(0, count - limit) + 1
    return [last_time + (end - last_time) * number // count for number in range(first, count + 1)]
