"""Set damaged records aside, so that all else goes on. Each is counted and logged."""

import logging
from collections.abc import Callable
from typing import TypeVar

from msgspec import DecodeError

from shiftwatch_service.store.database import Database, Script
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.telemetry import metrics

log = logging.getLogger(__name__)

_SET_ASIDE = Script("set_aside")
KEPT_SECONDS = 7 * 86_400
_Record = TypeVar("_Record")

# What decoding raises, if a record has no checksum or is damaged in its structure.
UNREADABLE = (DamagedError, DecodeError, ValueError, TypeError, LookupError, AttributeError)


def report_damage(kind: str, name: str, cause: object) -> None:
    """`kind` is one of `metrics.DAMAGE_KINDS`."""
    metrics.DAMAGED.labels(kind).inc()
    log.error("A stored record is damaged", extra={"kind": kind, "record": name, "cause": cause})


async def set_aside(
    database: Database, key: str, member: str | bytes, data: bytes, kind: str, cause: object
) -> None:
    """Move a member of a key to a key of its own. A hash's field must still hold `data`."""
    await database.check_format()  # what a newer release has stored is no damage
    name = member.decode(errors="replace") if isinstance(member, bytes) else member
    keys = [key, f"{key}:damaged:{name}"]
    if await database.run(_SET_ASIDE, keys, member, data, KEPT_SECONDS):
        report_damage(kind, name, cause)


async def load_hash(
    database: Database, key: str, decode: Callable[[bytes], _Record], kind: str
) -> dict[str, _Record]:
    """All the records of a hash, by name, but for those that `decode` finds damaged."""
    [stored], records = await database.each([("HGETALL", key)]), {}
    for name, data in stored.items():
        try:
            records[name.decode()] = decode(data)
        except UNREADABLE as error:
            await set_aside(database, key, name, data, kind, error)
    return records
