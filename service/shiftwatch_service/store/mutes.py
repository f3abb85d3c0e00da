"""Mutes: selectors whose changes notify no one for a time."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from shiftwatch_service.config.labels import labels_to_match
from shiftwatch_service.config.selectors import Selector
from shiftwatch_service.store.checksums import dump_checked, load_checked
from shiftwatch_service.store.damage import load_hash
from shiftwatch_service.store.database import Database

MAX_MUTES = 1000
# A mute is kept this long after its end, for the events of its time that a sink has yet to read.
_KEPT_SECONDS = 86_400

_parse_selector = lru_cache(maxsize=2 * MAX_MUTES)(Selector.parse)


@dataclass(frozen=True, slots=True)
class Mute:
    """Its times are Unix seconds."""

    id: str
    selector: str
    start: float
    end: float
    comment: str


def is_muted(mutes: Iterable[Mute], event: Mapping[str, Any], time: float) -> bool:
    """Whether a mute was in force for an event's stream at a time."""
    # The log's times are whole milliseconds.
    selectors = [each.selector for each in mutes if each.start - 0.001 <= time < each.end]
    labels = labels_to_match(event) if selectors else {}
    return any(_parse_selector(each).matches(labels) for each in selectors)


def _decode(data: bytes) -> Mute:
    mute = Mute(**load_checked(data))
    _parse_selector(mute.selector)
    return replace(mute, start=float(mute.start), end=float(mute.end))


class MuteStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._key = database.keys.incidents("mutes")

    async def all(self) -> list[Mute]:
        """Those in force and those that ended lately, oldest first."""
        mutes = await load_hash(self._database, self._key, _decode, "mute")
        return sorted(mutes.values(), key=lambda mute: mute.start)

    async def in_force(self) -> list[Mute]:
        now = time.time()
        return [mute for mute in await self.all() if mute.end > now]

    async def put(self, mute: Mute) -> None:
        await self._database.each([("HSET", self._key, mute.id, dump_checked(mute))])

    async def end(self, mute_id: str) -> bool:
        """End a mute now. Returns whether it was in force."""
        found = [mute for mute in await self.in_force() if mute.id == mute_id]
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
