"""Mutes: selectors whose changes notify no one for a time."""

import time
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from shiftwatch_service import stored_schema
from shiftwatch_service.config.labels import labels_to_match
from shiftwatch_service.config.selectors import Selector
from shiftwatch_service.config.weekly import Weekly
from shiftwatch_service.store.checksums import dump_checked, load_checked
from shiftwatch_service.store.damage import load_hash
from shiftwatch_service.store.database import Database

MAX_MUTES = 1000
# A mute is kept this long after its end, for the events of its time that a sink has yet to read.
_KEPT_SECONDS = 86_400
_REPEAT_SECONDS = 5
NEVER = 253_402_214_400.0  # the last day of the year 9999

_parse_selector = lru_cache(maxsize=2 * MAX_MUTES)(Selector.parse)


class Mute(Struct, frozen=True, rename=stored_schema.MUTE):
    """Its times are Unix seconds."""

    id: str
    selector: str
    start: float
    end: float
    comment: str
    weekly: Weekly | None = None

    def covers(self, time: float) -> bool:
        is_within = self.start - 0.001 <= time < self.end  # the log's times are whole milliseconds
        return is_within and (self.weekly is None or self.weekly.covers(time))

    def matches(self, labels: Mapping[str, str]) -> bool:
        """Of a stream, as `labels_to_match` gives them."""
        return _parse_selector(self.selector).matches(labels)

    def is_repeated_by(self, other: "Mute") -> bool:
        """Whether the other is the same request, made again a moment later."""
        is_alike = replace(other, id=self.id, start=self.start, end=self.end) == self
        shift = max(abs(other.start - self.start), abs(other.end - self.end))
        return is_alike and shift < _REPEAT_SECONDS


def is_muted(mutes: Iterable[Mute], event: Mapping[str, Any], time: float) -> bool:
    """Whether a mute was in force for an event's stream at a time."""
    in_force = [each for each in mutes if each.covers(time)]
    labels = labels_to_match(event) if in_force else {}
    return any(each.matches(labels) for each in in_force)


def _decode(data: bytes) -> Mute:
    mute = msgspec.convert(load_checked(data), Mute)
    _parse_selector(mute.selector)
    return mute


class MuteStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._key = database.keys.incidents("mutes")

    async def all(self) -> list[Mute]:
        """With those that ended lately, in the order of their starts."""
        mutes = await load_hash(self._database, self._key, _decode, "mute")
        return sorted(mutes.values(), key=lambda mute: mute.start)

    async def current(self) -> list[Mute]:
        """Those that have not ended."""
        now = time.time()
        return [mute for mute in await self.all() if mute.end > now]

    async def put(self, mute: Mute) -> None:
        await self._database.each([("HSET", self._key, mute.id, dump_checked(mute))])

    async def end(self, mute_id: str) -> bool:
        """End a mute now. Returns whether it had not ended yet."""
        found = [mute for mute in await self.current() if mute.id == mute_id]
        for mute in found:
            await self.put(replace(mute, end=time.time()))
        return bool(found)

    async def expire(self) -> None:
        """Delete those that ended long ago, and past `MAX_MUTES` the others that have."""
        now = time.time()
        ended = sorted((each.end, each.id) for each in await self.all() if each.end <= now)
        excess = len(ended) - MAX_MUTES
        ids = [
            name for n, (end, name) in enumerate(ended) if n < excess or end < now - _KEPT_SECONDS
        ]
        if ids:
            await self._database.each([("HDEL", self._key, *ids)])
