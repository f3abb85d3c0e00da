"""On the service: telling the streams that senders feed from those that only a backfill has fed.

A backfill notes the time of its last point in the state of a stream that is not live. The first
live point moves the head past that time, so the ingest path has nothing to clear.
"""

import time
from collections.abc import Sequence
from contextlib import suppress

from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.ingest.dispatch.requests import Learnt
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.store.catalog import Catalog
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import Definition, row_size, time_of_row
from shiftwatch_service.store.streams import MAX_STREAMS_PER_CALL

# A series or a stream with no point for this long has ended.
ENDED_AFTER_SECONDS = 86_400

_FIELD = "backfilled_until"


class LiveStreams:
    def __init__(self, ingestor: Ingestor, database: Database) -> None:
        self._ingestor, self._catalog = ingestor, Catalog(database)

    async def page(self, after: str) -> tuple[dict[str, dict[str, str]], str | None]:
        """The labels of live streams by id, and the id to continue after, or None at the end."""
        streams, following = await self._catalog.search((), (), after, MAX_STREAMS_PER_CALL)
        return await self._live_among(streams), following

    async def learn_history(self, history: Batch) -> Learnt:
        """Teach a stream, which does not make it live."""
        last_time = history.rows and time_of_row(history.rows, -row_size(history.dim))
        fields = (
            {} if await self._live_among([history.stream]) else {_FIELD: b"%d" % (last_time or 0)}
        )
        return await self._ingestor.learn_history(history, fields)

    async def _live_among(self, streams: Sequence[str]) -> dict[str, dict[str, str]]:
        found = await self._ingestor.streams.overviews(streams)
        notes = await self._catalog.field_of_each([each.stream for each in found], _FIELD)
        oldest, live = time.time_ns() - ENDED_AFTER_SECONDS * 10**9, {}
        for stream, head, definition, _ in found:
            with suppress(DamagedError):
                if head.last_time > oldest and notes.get(stream) != b"%d" % head.last_time:
                    live[stream] = dict(Definition.decode(definition).labels)
        return live
