"""Loading, committing and deleting streams."""

import math
import struct
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from shiftwatch_service.store.catalog import Catalog, Recent
from shiftwatch_service.store.database import Argument, Call, Database, Script
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import (
    HEAD,
    Head,
    RecentRows,
    RecentTimes,
    as_table,
    head_of,
    row_size,
)

# Lua's `unpack` fails near 8,000 items, and a commit unpacks two for each stream.
MAX_STREAMS_PER_CALL = 512
# Redis copies the rows that wait beside a head with each new one, and moving them to the ring takes
# a full write. The sum of the two costs is least near this many.
MAX_WAITING_ROWS = 24
_MORE_THAN_ANY_RING = 2**31
_MAX_LOAD_BYTES = 32 * 2**20  # of the checkpoints and points in one reply, roughly

_COMMIT = Script("commit", uses="ring")
_LOAD = Script("load", uses="ring")
_TIMES = Script("times", uses="ring")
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
        replica: The one of a sender's replicas that the stream follows.
        live_until: The Unix time until which its silence is no sign that it has ended.
    """

    head: bytes
    rows: bytes
    events: Sequence[bytes] = ()
    log_complete_since_ms: int = 0
    encoded_sum_start: bytes = b""
    definition: bytes | None = None
    checkpoint: bytes = b""
    unmatched: bytes = b""
    replica: bytes = b""
    live_until: bytes = b""

    @property
    def sum_start(self) -> int:
        """The start time that came with the stream's last running total, or 0."""
        return int(self.encoded_sum_start) if self.encoded_sum_start.isdigit() else 0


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
    extras: Extras | None = None


# A write of one more number and nothing else, which costs Redis half as much: the stream, and its
# expected head, row and new head, joined. It is a plain pair because a scrape makes hundreds. A
# stream's rows wait beside its head until a `Write`, which must come every `MAX_WAITING_ROWS`.
ShortWrite: TypeAlias = tuple[Address, bytes]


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

    @property
    def seconds_available(self) -> float:
        """The time since this worker started, or since Redis last failed it."""
        return time.monotonic() - self._database.available_since

    def address(self, stream: str) -> Address:
        partition = self._keys.partition_of(stream)
        points, state = self._keys.points(partition, stream), self._keys.state(partition, stream)
        name = stream.encode()
        sized = len(name).to_bytes() + name
        return Address(partition, name, sized, points.encode(), state.encode())

    async def count(self) -> int:
        heads = map(self._keys.heads, range(self._keys.partitions))
        return sum(await self._database.each([("HLEN", key) for key in heads]))

    async def load(self, known: Sequence[tuple[Address, bytes]]) -> dict[bytes, Stored | None]:
        """Given the head that the worker has of each stream, fetch what it lacks, by id.

        Streams that do not exist are left out. None is for those that the reply had no room for.
        """
        room = _MAX_LOAD_BYTES // len({address.partition for address, _ in known})
        found = await self._read_each(_LOAD, known, room)
        return {stream: Stored(*fields) if fields[1:] else None for stream, fields in found.items()}

    async def recent_times(self, wanted: Sequence[tuple[Address, int]]) -> dict[bytes, RecentTimes]:
        """By id, the times of each stream's last 16 points or more, back to a given time.

        Streams that do not exist, or whose head is damaged, are left out.
        """
        recent = {}
        for stream, (head, rows, live_until) in (await self._read_each(_TIMES, wanted)).items():
            with suppress(DamagedError):
                decoded = Head.decode(head)
                is_whole = len(rows) % row_size(decoded.dim) == 0
                times = as_table(rows if is_whole else b"", decoded.dim)[:, 0].copy()
                first_offset = decoded.next_offset - len(times)
                recent[stream] = RecentTimes(head, times, first_offset, float(live_until))
        return recent

    async def recent_rows(self, wanted: Sequence[tuple[Address, int]]) -> dict[bytes, RecentRows]:
        """The same points as `recent_times` gives, whole."""
        recent = {}
        for stream, (head, rows, _) in (await self._read_each(_TIMES, wanted)).items():
            with suppress(DamagedError):
                decoded = Head.decode(head)
                if rows and len(rows) % row_size(decoded.dim) == 0:
                    recent[stream] = RecentRows(decoded, rows)
        return recent

    async def whole_ring(self, address: Address) -> Recent | None:
        return await Catalog(self._database).recent(address.id.decode(), 0, _MORE_THAN_ANY_RING)

    async def _read_each(
        self, script: Script, wanted: Sequence[tuple[Address, Argument]], *last_args: Argument
    ) -> dict[bytes, list[Any]]:
        """Run a script that takes an argument for each stream, and keep the replies not empty."""
        groups = defaultdict(list)
        for address, argument in wanted:
            groups[address.partition].append((address, argument))
        calls = [
            Call(
                [
                    *self._partition_keys[partition],
                    *(k for a, _ in group for k in (a.points, a.state)),
                ],
                [
                    *(arg for address, argument in group for arg in (address.id, argument)),
                    *last_args,
                ],
            )
            for partition, group in groups.items()
        ]
        replies = await self._database.run_each(script, calls)
        return {
            address.id: found
            for group, reply in zip(groups.values(), replies, strict=True)
            for (address, _), found in zip(group, reply, strict=True)
            if found
        }

    async def absent(self, addresses: Sequence[Address]) -> list[str]:
        """The ids of those of these streams that do not exist."""
        commands = [
            ("HEXISTS", self._partition_keys[each.partition][0], each.id) for each in addresses
        ]
        replies = await self._database.each(commands)
        return [
            each.id.decode() for each, found in zip(addresses, replies, strict=True) if not found
        ]

    async def commit(self, writes: Sequence[Write | ShortWrite]) -> set[bytes]:
        """Apply writes to distinct streams. Returns the ids of those that met another head."""
        if not writes:
            return set()
        short: dict[int, list[bytes]] = defaultdict(list)  # ids and steps, in turn
        full: dict[int, list[Write]] = defaultdict(list)
        for write in writes:
            if isinstance(write, tuple):
                address, step = write
                short[address.partition] += address.sized_id, step
            else:
                full[write.address.partition].append(write)
        calls = [self._commit_call(each, short[each], full[each]) for each in {*short, *full}]
        return set().union(*await self._database.run_together(_COMMIT, calls))

    def _commit_call(self, partition: int, short: list[bytes], full: list[Write]) -> Call:
        """The client spends more on an argument than on its bytes, so records are joined."""
        shared_keys = self._partition_keys[partition]
        args: list[Argument] = [
            b"".join(short[::2]),
            b"".join(short[1::2]),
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
        deleted = 0
        async for entries in self.scan_idle(partition, written_before):
            deleted += await self.delete_unchanged(entries)
        return deleted

    async def scan_idle(
        self, partition: int, written_before: float
    ) -> AsyncIterator[dict[str, bytes]]:
        """Yield, a page at a time, the entry of each stream with no commit since a Unix time."""
        cursor = 0
        while True:
            scan = ("HSCAN", self._keys.heads(partition), cursor, "COUNT", MAX_STREAMS_PER_CALL)
            [(cursor, entries)] = await self._database.each([scan])
            yield {
                stream.decode(): entry
                for stream, entry in entries.items()
                if _last_written(head_of(entry)) < written_before
            }
            if cursor == 0:
                return

    async def delete_unchanged(self, entries: Mapping[str, bytes]) -> int:
        """Delete the streams that still have these entries of `scan_idle`, and return how many."""
        calls = [self._delete_call(stream, entry) for stream, entry in entries.items()]
        return sum(await self._database.run_each(_DELETE, calls))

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
