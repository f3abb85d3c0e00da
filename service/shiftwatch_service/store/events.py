"""Reading the logs of events and of excursions. Each is one Redis Stream for each partition."""

import re
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

from shiftwatch_service.store.checksums import is_intact
from shiftwatch_service.store.damage import set_aside
from shiftwatch_service.store.database import Argument, Database
from shiftwatch_service.store.errors import InvalidCursorError

_POSITION = re.compile(r"(?:([0-9a-f]{1,12})(?:-([0-9a-f]{1,7}))?)?")
_TRIM_STEP = 1000


class Position(NamedTuple):
    """The id of an entry in a partition's log."""

    milliseconds: int = 0
    sequence: int = 0

    @classmethod
    def parse(cls, entry_id: bytes) -> "Position":
        return cls(*map(int, entry_id.split(b"-")))

    def __str__(self) -> str:
        return f"{self.milliseconds}-{self.sequence}"

    def following(self) -> "Position":
        return self._replace(sequence=self.sequence + 1)

    def member(self, stream: str) -> str:
        """The entry's member of the event index, as commit.lua writes it."""
        return f"{stream} {self.milliseconds:015}-{self.sequence:09}"


class Entry(NamedTuple):
    position: Position
    partition: int
    stream: str
    event: bytes  # JSON
    outlook: bytes = b"null"


class Cursor(NamedTuple):
    """For each partition, the last entry that a reader has seen."""

    positions: tuple[Position, ...]

    def past(self, *entries: Entry) -> "Cursor":
        positions = list(self.positions)
        for entry in entries:
            positions[entry.partition] = max(positions[entry.partition], entry.position)
        return Cursor(tuple(positions))

    def back_to(self, *entries: Entry) -> "Cursor":
        positions = list(self.positions)
        for entry in entries:
            positions[entry.partition] = min(positions[entry.partition], entry.position)
        return Cursor(tuple(positions))

    def following(self) -> "Cursor":
        return Cursor(tuple(position.following() for position in self.positions))

    def __str__(self) -> str:
        parts = (f"{ms:x}-{n:x}" if n else f"{ms:x}" if ms else "" for ms, n in self.positions)
        return "c" + "_".join(parts)


class _Log:
    def __init__(self, database: Database, key: Callable[[int], str]) -> None:
        self._database, self._key = database, key
        self._partitions = range(database.keys.partitions)

    def cursor_at(self, milliseconds: int = 0) -> Cursor:
        """A cursor at a Unix time, or before every event."""
        return Cursor((Position(milliseconds),) * len(self._partitions))

    def resume(self, text: str, otherwise: float = 0) -> Cursor:
        """A saved cursor or, if there is none, one at a Unix time."""
        return self.parse_cursor(text) if text else self.cursor_at(int(1000 * otherwise))

    def parse_cursor(self, text: str) -> Cursor:
        parts = text[1:].split("_")
        found = [match for part in parts if (match := _POSITION.fullmatch(part))]
        if not (text.startswith("c") and len(found) == len(parts) == len(self._partitions)):
            raise InvalidCursorError("is not a cursor that this service gave out")
        return Cursor(tuple(Position(*(int(n, 16) for n in each.groups("0"))) for each in found))

    async def _merged(self, start: Cursor, limit: int, *, backwards: bool) -> list[Entry]:
        """The entries of all partitions that come next on one side of a cursor, nearest first."""
        command, far_end = ("XREVRANGE", "-") if backwards else ("XRANGE", "+")
        # Events are usually spread evenly, so ask each partition for little more than its share.
        share = min(limit, 2 * limit // len(self._partitions) + 20)
        positions = list(start.positions)
        found: list[Entry] = []
        while len(found) < limit:
            commands = [
                (command, self._key(partition), f"({position}", far_end, "COUNT", share)
                for partition, position in enumerate(positions)
            ]
            pages = await self._fetch(self._partitions, commands)
            ends_of_full_pages = {page[-1] for page in pages if len(page) == share}
            for entry in sorted(chain(*pages), reverse=backwards):
                found.append(entry)
                positions[entry.partition] = entry.position
                if entry in ends_of_full_pages:  # that partition may have more that come first
                    break
            if not ends_of_full_pages:
                break
        return found[:limit]

    async def _fetch(
        self, partitions: Sequence[int], commands: Sequence[Sequence[Argument]]
    ) -> list[list[Entry]]:
        """Run a command that reads entries for each partition, once it meets no damaged one."""
        while True:
            replies = list(zip(partitions, await self._database.each(commands), strict=True))
            damaged = [
                (self._key(partition), entry_id, fields.get(b"event", b""))
                for partition, reply in replies
                for entry_id, fields in reply
                if not is_intact(fields)
            ]
            if not damaged:
                return [_entries(*each) for each in replies]
            for each in damaged:
                await set_aside(self._database, *each, "event", "it fails its checksum")


class ExcursionLog(_Log):
    """Only the incident engine reads it."""

    def __init__(self, database: Database) -> None:
        super().__init__(database, database.keys.excursions)

    async def read(self, after: Cursor, limit: int) -> list[Entry]:
        """The first excursions after a cursor, oldest first. Fewer than `limit` means no more."""
        return await self._merged(after, limit, backwards=False)

    async def trim(self, read: Sequence[Entry]) -> None:
        """Drop these entries, which are in order, and all before them."""
        ends = {each.partition: str(each.position.following()) for each in read}
        await self._database.each(
            [("XTRIM", self._key(each), "MINID", end) for each, end in ends.items()]
        )


class EventLog(_Log):
    def __init__(self, database: Database) -> None:
        super().__init__(database, database.keys.events)
        self._keys = database.keys

    async def end(self) -> Cursor:
        """A cursor past every event so far."""
        logs = map(self._keys.events, self._partitions)
        commands = [("XREVRANGE", key, "+", "-", "COUNT", 1) for key in logs]
        return self.cursor_at().past(*chain(*await self._fetch(self._partitions, commands)))

    async def read(self, after: Cursor, limit: int, stream: str | None = None) -> list[Entry]:
        """The first events after a cursor, oldest first. Fewer than `limit` means no more."""
        if stream is not None:
            last_seen = after.positions[self._keys.partition_of(stream)]
            bounds = f"({last_seen.member(stream)}", f"({stream}!"
            return await self._indexed(stream, "ZRANGEBYLEX", bounds, limit)
        return await self._merged(after, limit, backwards=False)

    async def tail(self, limit: int, stream: str | None = None) -> tuple[list[Entry], Cursor]:
        """The newest events, oldest first, and a cursor past them and all older ones."""
        if stream is not None:
            bounds = f"({stream}!", f"[{stream} "
            entries = await self._indexed(stream, "ZREVRANGEBYLEX", bounds, limit)
            return entries[::-1], self.cursor_at().past(*entries)
        end = await self.end()
        return (await self.read_back(end.following(), limit))[::-1], end

    async def beyond_end(self) -> Cursor:
        """A cursor from which `read_back` gives every event so far."""
        return (await self.end()).following()

    async def read_back(self, before: Cursor, limit: int) -> list[Entry]:
        """The last events before a cursor, newest first."""
        return await self._merged(before, limit, backwards=True)

    async def unindex_oldest(self, partition: int, keep: int, before_ms: int) -> Position | None:
        """Take a step in expiring a log to `keep` entries, none older than a Unix time.

        Returns the position before which the log should now be trimmed, or None if nothing is due.
        """
        log = self._keys.events(partition)
        oldest = ("XRANGE", log, "-", "+", "COUNT")
        length, first = await self._database.each([("XLEN", log), (*oldest, 1)])
        if not first or (length <= keep and Position.parse(first[0][0]).milliseconds >= before_ms):
            return None
        length, reply = await self._database.each([("XLEN", log), (*oldest, _TRIM_STEP)])
        due = [
            entry
            for rank, entry in enumerate(_entries(partition, reply))
            if rank < length - keep or entry.position.milliseconds < before_ms
        ]
        if not due:
            return None
        members = (entry.position.member(entry.stream) for entry in due)
        await self._database.each([("ZREM", self._keys.event_index(partition), *members)])
        return due[-1].position.following()

    async def _indexed(
        self, stream: str, command: str, bounds: tuple[str, str], limit: int
    ) -> list[Entry]:
        partition = self._keys.partition_of(stream)
        index, log = self._keys.event_index(partition), self._keys.events(partition)
        [members] = await self._database.each([(command, index, *bounds, "LIMIT", 0, limit)])
        ids = [str(Position.parse(member.rpartition(b" ")[2])) for member in members]
        commands = [("XRANGE", log, each, each) for each in ids]
        return list(chain(*await self._fetch([partition] * len(ids), commands)))


def _entries(partition: int, reply: Sequence[Any]) -> list[Entry]:
    return [
        Entry(
            Position.parse(entry_id),
            partition,
            fields.get(b"stream", b"").decode(errors="replace"),
            fields.get(b"event", b""),
            fields.get(b"outlook", b"null"),
        )
        for entry_id, fields in reply
    ]
