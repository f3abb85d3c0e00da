"""The state of incidents. It lies in one partition, so that one script can change any of it."""

import secrets
import zlib
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import groupby
from typing import Any, TypeVar

import msgspec
import orjson

from shiftwatch_service.store.checksums import dump_checked, entry_checksum, is_intact, load_checked
from shiftwatch_service.store.damage import UNREADABLE, load_hash, set_aside
from shiftwatch_service.store.database import Argument, Database, Script
from shiftwatch_service.store.decisions import LIST_LENGTH, Decision, list_of
from shiftwatch_service.store.documents import decode_document, encode_document, is_document
from shiftwatch_service.store.records import FORMAT

_COMMIT = Script("incidents_commit")
_DELETE = Script("incidents_delete")
_NOTICES_PER_READ = 50
_Loaded = TypeVar("_Loaded")


class Table(StrEnum):
    """Hashes of MessagePack documents, compressed."""

    GROUPS = "groups"  # by the group's key
    RECORDS = "records"  # by the incident's id, as are the next three
    OUTLINES = "outlines"
    POINTS = "points"
    FEEDBACK = "feedback"


@dataclass(slots=True)
class Update:
    """What one round of the engine changes.

    Attributes:
        documents: As `put` has encoded them. None deletes one.
        due: The Unix time at which each group or record next needs a round. None is never.
        listed: The number of each new incident.
        members: Documents of members.py, by the incident's id and their own name.
        heartbeat: The time, if the round has weighed one.
    """

    documents: dict[tuple[Table, str], bytes | None] = field(default_factory=dict)
    due: dict[tuple[Table, str], float | None] = field(default_factory=dict)
    listed: dict[str, int] = field(default_factory=dict)
    notices: list[dict[str, Any]] = field(default_factory=list)
    members: dict[tuple[str, str], object] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    heartbeat: float | None = None

    def put(self, table: Table, name: str, document: object) -> None:
        """Take a document as it is now. Encoded, it needs far less memory."""
        self.documents[table, name] = None if document is None else encode_document(document)


class IncidentStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._key = database.keys.incidents

    async def engine_state(self, kind: type[_Loaded]) -> tuple[bytes, _Loaded | None]:
        """The revision and the state, which is stored twice. It is None if both copies are lost."""
        key, names = self._key("engine"), ("state", "spare")
        [(revision, version, *copies)] = await self._database.each(
            [("HMGET", key, "revision", "format", *names)]
        )
        if version and version.isdigit() and int(version) > FORMAT:
            await self._database.check_format()  # if that passes, the field is damaged
        for name, data in zip(names, copies, strict=True):
            try:
                if data is not None:
                    return revision or b"", msgspec.convert(load_checked(data), kind)
            except UNREADABLE as error:
                await set_aside(self._database, key, name, data, "engine", error)
        return revision or b"", None if revision else kind()

    async def due(self, now: float, limit: int = -1) -> list[tuple[Table, str]]:
        command = ("ZRANGEBYSCORE", self._key("due"), "-inf", now, "LIMIT", 0, limit)
        [members] = await self._database.each([command])
        due = []
        for member in members:
            try:
                table, _, name = member.decode().partition(" ")
                due.append((Table(table), name))
            except ValueError as error:
                await set_aside(self._database, self._key("due"), member, b"", "engine", error)
        return due

    async def load(
        self, table: Table, names: Sequence[str], kind: type[_Loaded]
    ) -> dict[str, _Loaded]:
        """The documents that exist."""
        return {name: each async for name, each in self.load_each(table, names, kind)}

    async def load_each(
        self,
        table: Table,
        names: Sequence[str],
        kind: type[_Loaded],
        from_format_2: Callable[[Any], Any] = dict,
    ) -> AsyncIterator[tuple[str, _Loaded]]:
        """Each is decoded in its turn. One that is damaged is set aside, and costs no other."""
        key = self._key(table)
        [documents] = await self._database.each([("HMGET", key, *names)]) if names else [[]]
        for name, data in zip(names, documents, strict=True):
            if data is None:
                continue
            try:
                document = _decode(data, kind, from_format_2)
            except UNREADABLE as error:
                what = "group" if table is Table.GROUPS else "incident"
                await set_aside(self._database, key, name, data, what, error)
            else:
                yield name, document

    async def names(self, table: Table) -> list[str]:
        [names] = await self._database.each([("HKEYS", self._key(table))])
        return [each.decode(errors="replace") for each in names]

    async def known_groups(self, names: Sequence[str]) -> set[str]:
        """Those that should have a state, as they are due at some time."""
        members = [f"{Table.GROUPS} {name}" for name in names]
        [times] = await self._database.each([("ZMSCORE", self._key("due"), *members)])
        return {name for name, due in zip(names, times, strict=True) if due is not None}

    async def members(self, incident: str) -> dict[str, Any]:
        key = self._key(f"members:{incident}")
        return await load_hash(self._database, key, _decode, "incident")

    async def listed(self, after: int | None, limit: int, *, backwards: bool) -> dict[str, int]:
        """The ids and numbers of the incidents that come next after a number."""
        command, near, far = (
            ("ZREVRANGEBYSCORE", "+inf", "-inf") if backwards else ("ZRANGEBYSCORE", "-inf", "+inf")
        )
        start = near if after is None else f"({after}"
        index = self._key("index")
        [ids] = await self._database.each([(command, index, start, far, "LIMIT", 0, limit)])
        [numbers] = await self._database.each([("ZMSCORE", index, *ids)]) if ids else [[]]
        pairs = zip(ids, numbers, strict=True)
        return {each.decode(): int(float(number)) for each, number in pairs if number is not None}

    async def count(self) -> int:
        [count] = await self._database.each([("ZCARD", self._key("index"))])
        return int(count)

    async def last_notice(self) -> str:
        """A cursor past every notice so far."""
        [entries] = await self._database.each(
            [("XREVRANGE", self._key("notices"), "+", "-", "COUNT", 1)]
        )
        return entries[0][0].decode() if entries else "0-0"

    async def notices_after(self, cursor: str) -> list[tuple[str, dict[str, Any]]]:
        """The next few, each with its cursor. One that is damaged is empty."""
        command = ("XRANGE", self._key("notices"), f"({cursor}", "+", "COUNT", _NOTICES_PER_READ)
        [entries] = await self._database.each([command])
        return [
            (at.decode(), orjson.loads(fields[b"event"]) if is_intact(fields) else {})
            for at, fields in entries
        ]

    async def commit(self, revision: bytes, state: object, update: Update) -> bool:
        """Apply an update whole, unless the engine's state has changed since it was read."""
        encoded = dump_checked(state)
        fields = ("revision", secrets.token_hex(8), "format", FORMAT)
        commands: list[tuple[str, str, Sequence[Argument]]] = [
            ("HSET", "engine", [*fields, "state", encoded, "spare", encoded])
        ]
        for (table, name), document in update.documents.items():
            if document is None:
                commands.append(("HDEL", table, [name]))
            else:
                commands.append(("HSET", table, [name, document]))
        for (incident, name), members in update.members.items():
            commands.append(("HSET", f"members:{incident}", [name, encode_document(members)]))
        for (table, name), due in update.due.items():
            member = f"{table} {name}"
            commands.append(
                ("ZREM", "due", [member]) if due is None else ("ZADD", "due", [due, member])
            )
        commands += [("ZADD", "index", [number, name]) for name, number in update.listed.items()]
        commands += [("XADD", "notices", ["*", *_entry(notice)]) for notice in update.notices]
        for name, own in groupby(sorted(update.decisions, key=_list_of), _list_of):
            commands.append(("RPUSH", name, [each.encode() for each in own]))
            commands.append(("LTRIM", name, [-LIST_LENGTH, -1]))
        if update.heartbeat:
            commands.append(("HSET", "heartbeat", ["weighed", update.heartbeat]))
        names = {key: at for at, key in enumerate(dict.fromkeys(key for _, key, _ in commands), 1)}
        arguments: list[Argument] = [revision]
        for command, key, rest in commands:
            arguments += [command, names[key], len(rest), *rest]
        return bool(await self._database.run(_COMMIT, list(map(self._key, names)), *arguments))

    async def delete(self, ids: Sequence[str]) -> None:
        """Delete up to a few thousand incidents."""
        if ids:
            names = ["index", Table.RECORDS, Table.OUTLINES, Table.POINTS]
            names += [f"members:{each}" for each in ids]
            await self._database.run(_DELETE, list(map(self._key, names)), *ids)


def _list_of(decision: Decision) -> str:
    return list_of(decision.stream)


def _entry(notice: dict[str, Any]) -> list[Argument]:
    """With the incident's id apart, by which a damaged notice can be made again."""
    event, incident = orjson.dumps(notice), notice["incident"]["id"].encode()
    return ["event", event, "incident", incident, "checksum", entry_checksum(event, incident)]


def _decode(data: bytes, kind: Any = Any, from_format_2: Callable[[Any], Any] = dict) -> Any:
    """Format 2 has JSON compressed by zlib, which has its own checksum."""
    if is_document(data):
        return decode_document(data, kind)
    try:
        return msgspec.convert(from_format_2(orjson.loads(zlib.decompress(data))), kind)
    except zlib.error:
        raise ValueError("it fails its checksum") from None
