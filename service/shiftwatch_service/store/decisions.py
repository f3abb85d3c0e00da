"""What became of each piece of evidence. Streams share a few lists of a limited length."""

import zlib

import msgspec
from msgspec import Struct

from shiftwatch_service import stored_schema
from shiftwatch_service.store.checksums import dump_checked, load_checked
from shiftwatch_service.store.damage import UNREADABLE, report_damage
from shiftwatch_service.store.database import Database

LISTS, LIST_LENGTH = 128, 1000


class Decision(Struct, frozen=True, rename=stored_schema.DECISION):
    """Its times are Unix seconds, by its series' own clock.

    Attributes:
        outcome: Why it was not weighed, or else `weighed` or `muted`.
        total, needed: Its group's evidence then, and what would have paged, if it was part of that.
    """

    stream: str
    start: float
    detected: float
    text: str
    weight: float
    is_lone_point: bool
    outcome: str
    total: float | None = None
    needed: float | None = None

    def encode(self) -> bytes:
        return dump_checked(self)


def list_of(stream: str) -> str:
    return f"decisions:{zlib.crc32(stream.encode()) % LISTS}"


async def read_decisions(database: Database, stream: str) -> tuple[list[Decision], float | None]:
    """A stream's, oldest first; and from when they are complete, if any have been dropped."""
    key, found = database.keys.incidents(list_of(stream)), []
    [entries] = await database.each([("LRANGE", key, 0, -1)])
    for entry in entries:
        try:
            found.append(msgspec.convert(load_checked(entry), Decision))
        except UNREADABLE as error:
            report_damage("incident", stream, error)
    since = found[0].detected if found and len(entries) >= LIST_LENGTH else None
    return [each for each in found if each.stream == stream], since
