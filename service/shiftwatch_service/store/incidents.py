"""The state of incidents. It lies in one partition, so that one script can change any of it."""

import secrets
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import orjson

from shiftwatch_service.store.database import Argument, Database, Script
from shiftwatch_service.store.errors import DamagedError, NewerFormatError
from shiftwatch_service.store.records import FORMAT

_COMMIT = Script("incidents_commit")
_DELETE = Script("incidents_delete")
_NOTICES_PER_READ = 50


class Table(StrEnum):
    """Hashes of JSON documents, compressed by zlib."""

    GROUPS = "groups"  # by the group's key
    RECORDS = "records"  # by the incident's id, as are the next two
    OUTLINES = "outlines"
    POINTS = "points"


@dataclass(slots=True)
class Update:
    """What one round of the engine changes.

    Attributes:
        documents: None deletes one.
        due: The Unix time at which each group or record next needs a round. None is never.
        listed: The number of each new incident.
    """

    documents: dict[tuple[Table, str], object] = field(default_factory=dict)
    due: dict[tuple[Table, str], float | None] = field(default_factory=dict)
    listed: dict[str, int] = field(default_factory=dict)
    notices: list[dict[str, Any]] = field(default_factory=list)


class IncidentStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._key = database.keys.incidents

    async def take_turn(self, seconds: float, task: str = "engine") -> bool:
        """Whether it is this worker's turn at a task, for so long."""
        return await self._database.take_lease(self._key(f"lease:{task}"), seconds)

    async def engine_state(self) -> tuple[bytes, dict[str, Any]]:
        """The revision, and the state. Both are empty at first."""
        command = ("HMGET", self._key("engine"), "revision", "format", "state")
        [(revision, version, state)] = await self._database.each([command])
        if version and int(version) > FORMAT:
            raise NewerFormatError(f"a newer release keeps them, in format {int(version)}")
        return revision or b"", orjson.loads(state or b"{}")

    async def due(self, now: float, limit: int) -> list[tuple[Table, str]]:
        command = ("ZRANGEBYSCORE", self._key("due"), "-inf", now, "LIMIT", 0, limit)
        [members] = await self._database.each([command])
        pairs = (member.decode().partition(" ") for member in members)
        return [(Table(table), name) for table, _, name in pairs]

    async def load(self, table: Table, names: Sequence[str]) -> dict[str, Any]:
        """The documents that exist. One that is damaged is given as a `DamagedError`."""
        if not names:
            return {}
        [documents] = await self._database.each([("HMGET", self._key(table), *names)])
        return {name: _decode(data) for name, data in zip(names, documents, strict=True) if data}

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
        """The next few, each with its cursor."""
        command = ("XRANGE", self._key("notices"), f"({cursor}", "+", "COUNT", _NOTICES_PER_READ)
        [entries] = await self._database.each([command])
        return [(at.decode(), orjson.loads(fields[b"event"])) for at, fields in entries]

    async def commit(self, revision: bytes, state: object, update: Update) -> bool:
        """Apply an update whole, unless the engine's state has changed since it was read."""
        fields = ("revision", secrets.token_hex(8), "format", FORMAT, "state", orjson.dumps(state))
        commands: list[tuple[str, str, Sequence[Argument]]] = [("HSET", "engine", fields)]
        for (table, name), document in update.documents.items():
            if document is None:
                commands.append(("HDEL", table, [name]))
            else:
                commands.append(("HSET", table, [name, zlib.compress(orjson.dumps(document), 1)]))
        for (table, name), time in update.due.items():
            member = f"{table} {name}"
            commands.append(
                ("ZREM", "due", [member]) if time is None else ("ZADD", "due", [time, member])
            )
        commands += [("ZADD", "index", [number, name]) for name, number in update.listed.items()]
        commands += [
            ("XADD", "notices", ["*", "event", orjson.dumps(notice)]) for notice in update.notices
        ]
        names = list(dict.fromkeys(key for _, key, _ in commands))
        arguments: list[Argument] = [revision]
        for command, key, rest in commands:
            arguments += [command, names.index(key) + 1, len(rest), *rest]
        return bool(await self._database.run(_COMMIT, list(map(self._key, names)), *arguments))

    async def delete(self, ids: Sequence[str]) -> None:
        """Delete up to a few thousand incidents."""
        if ids:
            names = ["index", Table.RECORDS, Table.OUTLINES, Table.POINTS]
            await self._database.run(_DELETE, list(map(self._key, names)), *ids)


def _decode(data: bytes) -> Any:
    try:
        return orjson.loads(zlib.decompress(data))
    except (ValueError, zlib.error):
        return DamagedError("its stored form is damaged")
