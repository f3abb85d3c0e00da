"""Loading, committing and deleting streams."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from shiftwatch_service.store.database import Argument, Call, Database, Script
from shiftwatch_service.store.records import HEAD, Head

# Lua's `unpack` fails near 8,000 items, and a commit unpacks two for each stream.
MAX_STREAMS_PER_CALL = 512

_COMMIT = Script("commit", uses="ring")
_LOAD = Script("load", uses="ring")
_DELETE = Script("delete")


class Address(NamedTuple):
    """A stream's id and keys, encoded once and then sent many times."""

    partition: int
    id: bytes
    keys: tuple[bytes, bytes]  # points, state


class Stored(NamedTuple):
    """What a worker lacked of a stream. Without a definition, `rows` continue from its own head."""

    head: bytes
    rows: bytes
    definition: bytes | None = None
    checkpoint: bytes = b""


@dataclass(slots=True)
class Write:
    """A change to one stream, which applies only if the stream's head is still `expected`.

    An empty `expected` creates the stream. The other empty fields are left as they are.
    """

    address: Address
    expected: bytes
    head: bytes
    rows: bytes
    checkpoint: bytes = b""
    definition: bytes = b""
    listing: str = ""
    events: Sequence[bytes] = ()


class StreamStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._keys = keys = database.keys
        self._partition_keys = [
            (keys.heads(each), keys.catalog(each), keys.events(each), keys.event_index(each))
            for each in range(keys.partitions)
        ]

    def address(self, stream: str) -> Address:
        partition = self._keys.partition_of(stream)
        points, state = self._keys.points(partition, stream), self._keys.state(partition, stream)
        return Address(partition, stream.encode(), (points.encode(), state.encode()))

    async def count(self) -> int:
        heads = map(self._keys.heads, range(self._keys.partitions))
        return sum(await self._database.each([("HLEN", key) for key in heads]))

    async def load(self, known: Sequence[tuple[Address, bytes]]) -> dict[bytes, Stored]:
        """Given the head that the worker has of each stream, fetch what it lacks, by id.

        Streams that do not exist are left out.
        """
        groups = defaultdict(list)
        for address, head in known:
            groups[address.partition].append((address, head))
        calls = [
            Call(
                [self._keys.heads(partition), *(k for address, _ in group for k in address.keys)],
                [arg for address, head in group for arg in (address.id, head)],
            )
            for partition, group in groups.items()
        ]
        replies = await self._database.run_each(_LOAD, calls)
        return {
            address.id: Stored(*found)
            for group, reply in zip(groups.values(), replies, strict=True)
            for (address, _), found in zip(group, reply, strict=True)
            if found
        }

    async def commit(self, writes: Sequence[Write]) -> set[bytes]:
        """Apply writes to distinct streams. Returns the ids of those that met another head."""
        groups = defaultdict(list)
        for write in writes:
            groups[write.address.partition].append(write)
        calls = [self._commit_call(partition, group) for partition, group in groups.items()]
        replies = await self._database.run_each(_COMMIT, calls)
        return {
            group[position].address.id
            for group, conflicts in zip(groups.values(), replies, strict=True)
            for position in conflicts
        }

    def _commit_call(self, partition: int, writes: list[Write]) -> Call:
        keys: list[Argument] = [*self._partition_keys[partition]]
        args: list[Argument] = [write.address.id for write in writes]
        for write in writes:
            keys += write.address.keys
            if write.checkpoint or write.definition or write.events:
                args += (write.expected, write.head, write.rows, len(write.events))
                args += (write.checkpoint, write.definition, write.listing, *write.events)
            else:
                args += (write.expected, write.head, write.rows, b"")
        return Call(keys, args)

    async def delete(self, stream: str) -> bool:
        """Returns whether the stream existed."""
        [deleted] = await self._database.run_each(_DELETE, [self._delete_call(stream, b"")])
        return bool(deleted)

    async def delete_idle(self, partition: int, written_before: float) -> int:
        """Delete the streams with no commit since a Unix time, and return how many."""
        deleted, cursor = 0, 0
        while True:
            async with self._database.session() as redis:
                cursor, heads = await redis.hscan(self._keys.heads(partition), cursor, count=1000)
            calls = [
                self._delete_call(stream.decode(), head)
                for stream, head in heads.items()
                if len(head) == HEAD.size and Head.decode(head).written < written_before
            ]
            deleted += sum(await self._database.run_each(_DELETE, calls))
            if cursor == 0:
                return deleted

    def _delete_call(self, stream: str, expected: bytes) -> Call:
        address = self.address(stream)
        heads, catalog, _, event_index = self._partition_keys[address.partition]
        return Call([heads, catalog, event_index, *address.keys], [address.id, expected])
