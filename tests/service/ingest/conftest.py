import secrets
from contextlib import AsyncExitStack

import pytest

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.joins.merger import JoinMerger
from shiftwatch_service.store.partitions import PartitionStore, Version


class Workers:
    """Running workers that share one store and nothing else."""

    def __init__(self, database):
        self._database, self._running = database, {}

    async def start(self, database=None, **settings):
        """Add one. It forwards to the others until they hand it partitions."""
        database = database or self._database
        defaults = {"history": 100, "redis_timeout": 60, "partitions": database.keys.partitions}
        settings = ServiceSettings(**defaults | settings)
        ingestor = Ingestor(database, JoinMerger(database, settings), settings)
        self._running[ingestor] = stack = AsyncExitStack()
        await stack.enter_async_context(ingestor.running())
        return ingestor

    async def stop(self, *ingestors):
        """Stop these, or else all."""
        for each in ingestors or list(self._running):
            await self._running.pop(each).aclose()

    async def restart(self, **settings):
        """Replace all by one, which knows only what the store has."""
        await self.stop()
        return await self.start(**settings)

    async def take_over(self, ingestor):
        """Give one all partitions without telling their owners, as if those had been paused."""
        store, ownership = PartitionStore(self._database), ingestor._ownership
        for partition in range(self._database.keys.partitions):
            [seen] = await store.versions([partition])
            if Version.parse(seen).owner != ownership.name:
                await store.claim(partition, seen, Version(ownership.name))
                if held := ingestor.owner.held.get(partition):
                    ingestor.owner.lose(held)
                await ownership.find_owner(partition)


@pytest.fixture
def fixed_turns(monkeypatch):
    """Make streams take their checkpoints at multiples of 128 points, and not at random."""
    randbits = secrets.randbits
    monkeypatch.setattr(secrets, "randbits", lambda bits: randbits(bits) >> 10 << 10)


@pytest.fixture
async def workers(database):
    yield (workers := Workers(database))
    await workers.stop()
