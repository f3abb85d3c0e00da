"""Releasing the rows that have waited long enough for their members."""

import asyncio
import time
from collections.abc import Iterable
from typing import NoReturn

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import UNAVAILABLE
from shiftwatch_service.ingest.batches import Batch, Members, Receipt
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.joins import JoinStore

_SWEEP_SECONDS = 0.5
_SWEEP_LIMIT = 100  # joins of each partition at a time
_MAX_GRACE_SECONDS = 60


class JoinSweeper:
    def __init__(self, database: Database, ingestor: Ingestor, settings: ServiceSettings) -> None:
        self._store, self._ingestor = JoinStore(database), ingestor
        self._partitions = range(database.keys.partitions)
        waits = [rule.max_wait_seconds for rule in settings.rules if rule.join]
        self._grace = min(max(waits, default=_MAX_GRACE_SECONDS), _MAX_GRACE_SECONDS)

    async def sweep(self, now: float, partitions: Iterable[int] | None = None) -> bool:
        """Returns whether any join that was due has gone on."""
        due = await self._store.due(
            self._partitions if partitions is None else partitions, now, _SWEEP_LIMIT
        )
        batches = [Batch(stream, b"", members=Members([], now)) for stream in due]
        outcomes = (
            await self._ingestor.ingest(batches, protocol="join", replayed=True) if due else []
        )
        return any(isinstance(each, Receipt) or each.code != UNAVAILABLE for each in outcomes)

    async def run(self) -> NoReturn:
        """Sweep this worker's partitions for ever.

        No member can arrive while the service or Redis is down, so after a start or an outage,
        senders get time to catch up before any row goes on without them.
        """
        while True:
            await asyncio.sleep(self._grace)
            try:
                while True:
                    if not await self.sweep(time.time(), list(self._ingestor.owner.held)):
                        await asyncio.sleep(_SWEEP_SECONDS)
            except StoreError:
                continue  # The database has logged why.
