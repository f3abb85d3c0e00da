"""Reading what is stored of streams, to go with the snapshots that their owners give."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shiftwatch_service.store.database import Argument, Call, Database, Script
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.packing.heads import OLD_HEAD_SIZE, Head, Status
from shiftwatch_service.store.packing.pages import END, PLAIN, decode_page, verified_rows
from shiftwatch_service.store.partitions import Version
from shiftwatch_service.store.records import RecentTimes, as_table, row_size

MAX_STREAMS_PER_CALL = 512
_FEWEST_RECENT_POINTS = 16
_MAX_REPLY_BYTES = 32 * 2**20  # roughly

_READ = Script("read", uses="pages")


class Snapshot(NamedTuple):
    """A stream as its owner has it, in the epoch of that owner's claim."""

    stream: str
    epoch: str
    head: Head
    open_page: bytes


class Wanted(NamedTuple):
    """The points from an offset and from a time on; and the events from an offset on."""

    snapshot: Snapshot
    offset: int | None = None
    time: int | None = None
    events_offset: int | None = None


def wanted_since(snapshot: Snapshot, time: int) -> Wanted:
    """A stream's last few points, or all back to the last one before a time."""
    head = snapshot.head
    return Wanted(snapshot, max(head.next_offset - _FEWEST_RECENT_POINTS, head.first_kept), time)


class RecentRows(NamedTuple):
    """A stream's head, and its last points as they are stored."""

    head: Head
    rows: bytes

    def times(self) -> RecentTimes:
        times = as_table(self.rows, self.head.dim)[:, 0].copy()
        return RecentTimes(times, self.head.next_offset - len(times))


class Stored(NamedTuple):
    """What was read of a stream.

    Attributes:
        old_page: In formats 1 and 2, the last few points.
        pages: Each after its end; or in format 1, a ring of rows.
        events: Newest first, those that were wanted and the one before them.
        log_complete_since_ms: Events stored before this Unix time may have expired.
    """

    wanted: Wanted
    old_page: bytes
    pages: list[bytes] | bytes
    events: list[bytes]
    log_complete_since_ms: int
    fields: dict[str, bytes | None]

    def rows(self) -> bytes:
        """The last points: those wanted, and perhaps some before. Raises DamagedError."""
        _, _, head, open_page = self.wanted.snapshot
        if head.status == Status.DAMAGED:
            raise DamagedError("its head is damaged")
        if isinstance(self.pages, bytes) or (self.old_page and not self.pages):
            pages = [PLAIN + self._ring_rows(head)]
        else:
            pages = [each[END.size :] for each in self.pages] + [self.old_page]
        rows = verified_rows(pages, head.dim, head.checksum) + decode_page(open_page, head.dim)
        first = head.next_offset if self.wanted.offset is None else self.wanted.offset
        if len(rows) < (head.next_offset - first) * row_size(head.dim):
            raise DamagedError("its stored points are damaged")
        return rows

    def recent(self) -> RecentRows:
        """Just those that were wanted, within the history."""
        snapshot, offset, time, _ = self.wanted
        head, size = snapshot.head, row_size(snapshot.head.dim)
        rows = self.rows()
        rows = rows[max(len(rows) - (head.next_offset - head.first_kept) * size, 0) :]
        first = len(rows) // size - (head.next_offset - (offset or 0))
        if time is not None:
            first = min(
                first, int(np.flatnonzero(as_table(rows, head.dim)[:, 0] < time).max(initial=0))
            )
        return RecentRows(head, rows[max(first, 0) * size :])

    def _ring_rows(self, head: Head) -> bytes:
        """In format 1, point i is at row i modulo `history`, unless it waits beside the head."""
        size, ring = row_size(head.dim), self.pages if isinstance(self.pages, bytes) else b""
        written = head.next_offset - len(self.old_page) // size
        cut = written % head.history * size
        older = ring[cut:] if written >= head.history else b""
        return older + ring[:cut] + self.old_page


class StreamStore:
    def __init__(self, database: Database) -> None:
        self._database, self._keys = database, database.keys

    async def count(self) -> int:
        keys, partitions = self._keys, range(self._keys.partitions)
        hashes = [*map(keys.heads, partitions), *map(keys.old_heads, partitions)]
        return sum(await self._database.each([("HLEN", key) for key in hashes]))

    async def read(self, wanted: Sequence[Wanted], *fields: str) -> dict[str, Stored]:
        """By id. One is left out if its snapshot is out of date, or the reply had no room."""
        groups = defaultdict(list)
        for each in wanted:
            groups[self._keys.partition_of(each.snapshot.stream)].append(each)
        first_args = [_MAX_REPLY_BYTES // max(len(groups), 1), len(fields), *fields]
        calls = [self._call(*group, first_args) for group in groups.items()]
        found = {}
        for group, (version, replies) in zip(
            groups.values(), await self._database.run_each(_READ, calls), strict=True
        ):
            epoch = Version.parse(version).epoch
            for each, reply in zip(group, replies, strict=False):
                entry, pages, events, complete_since, values = reply
                if each.snapshot.epoch == epoch and _is_of(entry, each.snapshot.head):
                    old_page, named = entry[:-OLD_HEAD_SIZE], dict(zip(fields, values, strict=True))
                    stored = Stored(each, old_page, pages, events, complete_since, named)
                    found[each.snapshot.stream] = stored
        return found

    def _call(self, partition: int, group: Sequence[Wanted], first_args: Sequence[Any]) -> Call:
        names, args = self._keys, list[Argument](first_args)
        shared = (names.owner, names.heads, names.old_heads, names.events, names.event_index)
        keys = [name(partition) for name in shared]
        for (stream, _, head, _), offset, time, events_offset in group:
            closed = head.next_offset - head.page_points
            is_in_open_page = offset is not None and offset >= closed and time is None
            keys += (names.points(partition, stream), names.state(partition, stream))
            if offset is not None and head.status != Status.CURRENT:
                offset = 0  # its last points cannot be told from a ring's without the rest
            elif is_in_open_page:
                offset = None
            optional = (offset, time, events_offset)
            args += (stream, *("" if each is None else each for each in optional))
        return Call(keys, args)


def _is_of(entry: bytes, head: Head) -> bool:
    """Whether the stored revision, or old entry, is the one that a snapshot rests on."""
    if head.status == Status.CURRENT:
        return entry == head.revision.to_bytes(8, "little", signed=True)
    return head.status == Status.DAMAGED or len(entry) >= OLD_HEAD_SIZE
