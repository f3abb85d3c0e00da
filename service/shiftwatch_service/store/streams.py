"""Loading, committing and deleting streams."""

import math
import struct
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from shiftwatch_service.store.database import Argument, Call, Database, Script
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import HEAD, SINGLE_ROW, Head, head_of

# Lua's `unpack` fails near 8,000 items, and a commit unpacks two for each stream.
MAX_STREAMS_PER_CALL = 512
# Redis copies the rows that wait beside a head with each new one, and moving them to the ring takes
# a full write. The sum of the two costs is least near this many.
_MAX_WAITING_ROWS = 64

_COMMIT = Script("commit", uses="ring")
_LOAD = Script("load", uses="ring")
_DELETE = Script("delete")
_RECORD_START = struct.Struct(f"<{HEAD.size}s{HEAD.size}sI")  # it pads an empty head with zeros


@dataclass(frozen=True, slots=True)
class Address:
    """A stream's id and keys, encoded once and then sent many times."""

    partition: int
    id: bytes
    sized_id: bytes  # after a byte that gives its length
    points: bytes
    state: bytes


class Stored(NamedTuple):
    """What a worker lacked of a stream. Without a definition, `rows` continue from its own head.

    Attributes:
        events: Newest first, those detected in `rows`, and the one before them.
        log_complete_since_ms: Events stored before this Unix time may have expired.
        unmatched: See `UnmatchedChanges`. It goes with the checkpoint.
    """

    head: bytes
    rows: bytes
    events: Sequence[bytes] = ()
    log_complete_since_ms: int = 0
    definition: bytes | None = None
    checkpoint: bytes = b""
    unmatched: bytes = b""


@dataclass(slots=True)
class Extras:
    """The parts of a write that most writes lack.

    Attributes:
        fields: Those of the stream's state to set.
        listing: The stream's member of the catalog, if that changes.
    """

    fields: dict[str, bytes] = field(default_factory=dict)
    listing: str = ""
    events: Sequence[bytes] = ()


@dataclass(slots=True)
class Write:
    """A change to one stream, which applies only if the stream's head is still `expected`.

    An empty `expected` creates the stream.
    """

    address: Address
    expected: bytes
    head: bytes
    rows: bytes
    next_offset: int
    extras: Extras | None = None


class StreamStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._keys = keys = database.keys
        self._partition_keys = [
            [
                key(each).encode()
                for key in (keys.heads, keys.catalog, keys.events, keys.event_index)
            ]
            for each in range(keys.partitions)
        ]

    @property
    def is_clustered(self) -> bool:
        return self._database.is_clustered

    def address(self, stream: str) -> Address:
        partition = self._keys.partition_of(stream)
        points, state = self._keys.points(partition, stream), self._keys.state(partition, stream)
        name = stream.encode()
        sized = len(name).to_bytes() + name
        return Address(partition, name, sized, points.encode(), state.encode())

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
                [
                    *self._partition_keys[partition],
                    *(k for a, _ in group for k in (a.points, a.state)),
                ],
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
        if not writes:
            return set()
        # One more number and nothing else makes a short write, which costs Redis half as much.
        short: dict[int, list[Write]] = defaultdict(list)
        full: dict[int, list[Write]] = defaultdict(list)
        for write in writes:
            is_short = (
                len(write.rows) == SINGLE_ROW.size
                and write.extras is None
                and write.next_offset % _MAX_WAITING_ROWS
            )
            (short if is_short else full)[write.address.partition].append(write)
        calls = [self._commit_call(each, short[each], full[each]) for each in {*short, *full}]
        return set().union(*await self._database.run_together(_COMMIT, calls))

    def _commit_call(self, partition: int, short: list[Write], full: list[Write]) -> Call:
        """The client spends more on an argument than on its bytes, so records are joined."""
        shared_keys = self._partition_keys[partition]
        args: list[Argument] = [
            b"".join([write.address.sized_id for write in short]),
            b"".join([write.expected + write.rows + write.head for write in short]),
            len(full),
        ]
        if not full:
            return Call(shared_keys[:1], args)
        keys = [*shared_keys, *[write.address.points for write in full]]
        records = [
            _RECORD_START.pack(each.expected, each.head, len(each.rows))
            + each.rows
            + each.address.sized_id
            for each in full
        ]
        extras: list[Argument] = []
        for position, write in enumerate(full, start=1):
            if extra := write.extras:
                keys.append(write.address.state)
                extras += (position, extra.listing, len(extra.fields))
                extras += [part for item in extra.fields.items() for part in item]
                extras += (len(extra.events), *extra.events)
        return Call(keys, [*args, b"".join(records), len(extras), *extras])

    async def delete(self, stream: str) -> bool:
        """Returns whether the stream existed."""
        [deleted] = await self._database.run_each(_DELETE, [self._delete_call(stream, b"")])
        return bool(deleted)

    async def delete_idle(self, partition: int, written_before: float) -> int:
        """Delete the streams with no commit since a Unix time, and return how many."""
        deleted, cursor = 0, 0
        while True:
            scan = ("HSCAN", self._keys.heads(partition), cursor, "COUNT", 1000)
            [(cursor, entries)] = await self._database.each([scan])
            calls = [
                self._delete_call(stream.decode(), entry)
                for stream, entry in entries.items()
                if _last_written(head_of(entry)) < written_before
            ]
            deleted += sum(await self._database.run_each(_DELETE, calls))
            if cursor == 0:
                return deleted

    def _delete_call(self, stream: str, expected: bytes) -> Call:
        address = self.address(stream)
        heads, catalog, _, event_index = self._partition_keys[address.partition]
        return Call(
            [heads, catalog, event_index, address.points, address.state], [address.id, expected]
        )


def _last_written(head: bytes) -> float:
    """A damaged stream is kept for the operator to look at."""
    try:
        return Head.decode(head).written
    except DamagedError:
        return math.inf
