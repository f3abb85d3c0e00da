"""Deploys that were announced, as by a CI job. Those that are noticed are with their workloads."""

import hashlib
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import Any

import msgspec
from msgspec import Struct

from shiftwatch._interface.workloads import Rollout, service_of, workload_of
from shiftwatch_service import stored_schema
from shiftwatch_service.config.labels import NAME_LABEL, labels_to_match
from shiftwatch_service.config.selectors import Selector
from shiftwatch_service.store.checksums import dump_checked, load_checked
from shiftwatch_service.store.damage import UNREADABLE, set_aside
from shiftwatch_service.store.database import Database

MAX_DEPLOYS = 10_000  # past this, the oldest are deleted

_parse_selector = lru_cache(maxsize=2_000)(Selector.parse)


class Announcement(Struct, frozen=True, rename=stored_schema.ANNOUNCEMENT):
    """Its time is in Unix seconds."""

    selector: str
    version: str
    time: float
    link: str | None = None

    @property
    def id(self) -> str:
        identity = ascii((self.selector, self.version, self.time))
        return hashlib.blake2b(identity.encode(), digest_size=8).hexdigest()

    @property
    def rollout(self) -> Rollout:
        return Rollout(self.version, self.time, self.time, link=self.link)


def covering(
    deploys: Iterable[Announcement], streams: Iterable[Mapping[str, Any]]
) -> list[Announcement]:
    """Those of any of some streams, each of which has its `stream` and its `labels`.

    A selector's name may also be that of a workload or a job, or the first part of a stream's id.
    """

    @cache
    def views() -> list[dict[str, str]]:
        found = []
        for each in streams:
            own, owners = (
                labels_to_match(each),
                (workload_of(each["labels"]), service_of(each["labels"])),
            )
            names = [owner.name for owner in owners if owner] or [each["stream"].partition(".")[0]]
            found += [own, *(own | {NAME_LABEL: name} for name in names)]
        return found

    @cache
    def covers(selector: str) -> bool:
        return any(map(_parse_selector(selector).matches, views()))

    return [each for each in deploys if covers(each.selector)]


class DeployStore:
    def __init__(self, database: Database) -> None:
        self._database, self._key = database, database.keys.incidents("deploys")

    async def put(self, deploy: Announcement) -> None:
        """The same one twice is stored once."""
        add = ("ZADD", self._key, deploy.time, dump_checked(deploy))
        await self._database.each([add, ("ZREMRANGEBYRANK", self._key, 0, -MAX_DEPLOYS - 1)])

    async def between(self, since: float | None, until: float | None) -> list[Announcement]:
        """Oldest first."""
        span = "-inf" if since is None else since, "+inf" if until is None else until
        [members], found = await self._database.each([("ZRANGEBYSCORE", self._key, *span)]), []
        for member in members:
            try:
                deploy = msgspec.convert(load_checked(member), Announcement)
                _parse_selector(deploy.selector)
                found.append(deploy)
            except UNREADABLE as error:
                await set_aside(self._database, self._key, member, b"", "deploy", error)
        return found
