"""Reading the values that wait for the rest of their row. `Changes` writes them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from shiftwatch_service.store.database import Database


class StoredJoin(NamedTuple):
    """`started` is set by formats 1 and 2, which kept a join when its stream was deleted."""

    definition: bytes | None
    entries: bytes | None
    started: bytes | None


class JoinStore:
    def __init__(self, database: Database) -> None:
        self._database, self._keys = database, database.keys

    async def load(self, streams: Sequence[str]) -> list[StoredJoin]:
        keys = [self._keys.join(self._keys.partition_of(each), each) for each in streams]
        commands = [("HMGET", key, "definition", "entries", "started") for key in keys]
        replies = await self._database.each(commands)
        return list(map(StoredJoin._make, replies))

    async def due(self, partitions: Iterable[int], now: float, limit: int) -> list[str]:
        """Streams that have a row due, at most `limit` of each partition."""
        commands = [
            ("ZRANGEBYSCORE", self._keys.joins_due(partition), "-inf", now, "LIMIT", 0, limit)
            for partition in partitions
        ]
        return [name.decode() for names in await self._database.each(commands) for name in names]
