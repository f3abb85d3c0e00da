"""Sending batches straight to a worker's ingest path, and reading what it has stored."""

import orjson

from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.store.events import EventLog
from shiftwatch_service.store.records import decode_points
from tests.support.series import as_detected, seconds


def times(count):
    return seconds(count).astype("datetime64[s]").astype("datetime64[ns]")


async def send(worker, values, first, last, *, stream="s", offset=True, template=None):
    part = slice(first, last)
    batch = Batch.from_arrays(
        stream, values[part], times(len(values))[part], first if offset else None, template
    )
    [outcome] = await worker.ingest([batch], protocol="rest")
    return outcome


async def logged(database, stream=None):
    log = EventLog(database)
    entries = await log.read(log.cursor_at(), 10_000, stream)
    return as_detected(orjson.loads(entry.event) for entry in entries)


async def kept_values(worker, stream="s", limit=10_000):
    recent, _ = await worker.streams.recent(stream, 0, limit)
    return decode_points(recent.rows, recent.head.dim)[1]
