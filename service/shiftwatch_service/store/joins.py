"""The values that wait for the rest of their row, as one log for each joined stream.

Appending is atomic and returns the whole log, so all workers see one order of entries. Once the
rows that a log yields are in their stream, a checkpoint takes the place of the entries. A worker
that dies in between loses nothing: the entries stay, and their rows are duplicates next time.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from hashlib import sha1
from typing import Protocol, TypeVar

from shiftwatch_service.store.database import Argument, Call, Database, Script

_APPEND = Script("joins_append")
_COMPACT = Script("joins_compact")

# Once nothing waits, a log holds only the last totals, which the next rate is taken from.
_IDLE_EXPIRY = timedelta(days=7)


@dataclass(frozen=True, slots=True)
class Append:
    """An entry for a stream's log.

    Attributes:
        due: When to look at the log again, in Unix seconds, should nobody compact it.
        definition: Kept beside the log. Without one, a log that does not exist is not started.
    """

    stream: str
    entry: bytes
    due: float
    definition: bytes = b""


@dataclass(frozen=True, slots=True)
class Log:
    stream: str
    definition: bytes
    entries: bytes


@dataclass(frozen=True, slots=True)
class Compaction:
    """A checkpoint for a log as it was read. An empty checkpoint forgets the join.

    Attributes:
        due: When the first row that still waits is due.
    """

    stream: str
    entries: bytes
    checkpoint: bytes
    due: float | None


class _OfStream(Protocol):
    @property
    def stream(self) -> str: ...


_Item = TypeVar("_Item", bound=_OfStream)


class JoinStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._keys = database.keys

    async def append(self, appends: Sequence[Append]) -> list[Log]:
        """Add entries, and read back the logs that they are now the end of."""
        calls = self._calls(appends, lambda each: (each.entry, each.due, each.definition))
        replies = await self._database.run_each(_APPEND, calls)
        return [Log(name.decode(), *parts) for reply in replies for name, *parts in reply]

    async def compact(self, compactions: Sequence[Compaction]) -> None:
        """Put checkpoints in place of the entries that were read, unless another worker has."""
        await self._database.run_each(_COMPACT, self._calls(compactions, _compaction_arguments))

    async def due(self, now: float, limit: int) -> list[str]:
        """Streams that have a row due, at most `limit` of each partition."""
        commands = [
            ("ZRANGEBYSCORE", self._due_key(partition), "-inf", now, "LIMIT", 0, limit)
            for partition in range(self._keys.partitions)
        ]
        return [name.decode() for names in await self._database.each(commands) for name in names]

    def _due_key(self, partition: int) -> str:
        """Sorted set of the streams whose logs need another look, scored by when."""
        return self._keys.within(partition, "joins-due")

    def _log_key(self, partition: int, stream: str) -> str:
        """Hash with the fields `definition`, `entries` and, once the stream exists, `started`."""
        return self._keys.within(partition, f"join:{stream}")

    def _calls(
        self, items: Sequence[_Item], arguments: Callable[[_Item], Sequence[Argument]]
    ) -> list[Call]:
        """One call for each partition: two shared keys, then a key and arguments for each item."""
        by_partition = defaultdict(list)
        for item in items:
            by_partition[self._keys.partition_of(item.stream)].append(item)
        return [
            Call(
                [self._due_key(partition), self._keys.heads(partition)]
                + [self._log_key(partition, item.stream) for item in group],
                [argument for item in group for argument in (item.stream, *arguments(item))],
            )
            for partition, group in by_partition.items()
        ]


def _compaction_arguments(compaction: Compaction) -> Sequence[Argument]:
    return (
        len(compaction.entries),
        sha1(compaction.entries, usedforsecurity=False).hexdigest(),
        compaction.checkpoint,
        "" if compaction.due is None else compaction.due,
        int(_IDLE_EXPIRY.total_seconds()),
    )
