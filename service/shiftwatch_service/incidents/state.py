"""Load what the engine keeps between rounds, and make up for what is old or lost."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from typing import NamedTuple, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from shiftwatch._interface.incidents import Group
from shiftwatch_service import stored_schema
from shiftwatch_service.errors import unavailable
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.format_2 import from_format_2
from shiftwatch_service.incidents.groups import TrackedGroup
from shiftwatch_service.incidents.recovery import rebuild_group
from shiftwatch_service.store.incidents import IncidentStore, Table, Update

# If its place in the logs is lost, the engine reads so many seconds again. It may then page twice.
_REREAD_SECONDS = 600
_MOST_ATTEMPTS, _BACKOFF_SECONDS = 20, 0.05
_Result = TypeVar("_Result")


class RecentIncident(NamedTuple):
    """Enough of a `Record` to tell whether an episode may join it."""

    id: str
    created: float
    start: float
    opened: float
    window: float


class EngineState(Struct, rename=stored_schema.ENGINE_STATE):
    """What the engine keeps beside groups and records.

    Attributes:
        cursor, excursion_cursor: How far the logs of events and of excursions have been read.
        unread_since: The Unix time from which to read them, if there are no cursors.
        silences_searched_at: When silent streams were last looked for.
        incident_count: The incidents so far, which numbers them.
        joinable: The latest incidents, which the episodes of other groups may join.
        audience_digest: The digest of the one by which the open incidents were last looked at.
        feedback_revision: A random text that changes whenever the feedback does.
    """

    cursor: str = ""
    excursion_cursor: str = ""
    unread_since: float = 0
    silences_searched_at: float | None = None
    incident_count: int = 0
    joinable: list[RecentIncident] = []
    audience_digest: str = ""
    feedback_revision: str = ""


async def load_state(store: IncidentStore) -> tuple[bytes, EngineState]:
    """With the revision that a commit must still find."""
    revision, state = await store.engine_state(EngineState)
    if state is None:
        count = max((await store.listed(None, 1, backwards=True)).values(), default=0)
        state = EngineState(unread_since=time.time() - _REREAD_SECONDS, incident_count=count)
    return revision, state


async def amend(
    store: IncidentStore, change: Callable[[EngineState, Update], Awaitable[_Result]]
) -> _Result:
    """Commit a change as a round of the engine does, so that neither can overwrite the other."""
    for _ in range(_MOST_ATTEMPTS):
        revision, state = await load_state(store)
        result = await change(state, update := Update())
        if await store.commit(revision, state, update):
            return result
        await asyncio.sleep(_BACKOFF_SECONDS)
    raise unavailable("the incidents kept changing meanwhile; try again")


async def load_groups(
    store: IncidentStore, labels: Mapping[str, dict[str, str]]
) -> AsyncIterator[tuple[str, TrackedGroup]]:
    """Each after its key, given the labels of those that may be new.

    They come one by one, as a round may have hundreds and each may take megabytes.
    """
    archive, absent = Archive(store), dict(labels)
    async for key, tracked in store.load_each(Table.GROUPS, [*labels], TrackedGroup, from_format_2):
        del absent[key]
        await restore_events(tracked, archive)
        yield key, tracked
    lost = await store.known_groups([*absent]) if absent else set()
    for key, own in absent.items():
        new = TrackedGroup(own, Group(key))
        yield key, await rebuild_group(key, own, archive) if key in lost else new


async def restore_events(tracked: TrackedGroup, archive: Archive) -> None:
    """In format 2 only records held the suspects' events, and only those of the first hundred."""
    for episode in tracked.episodes:
        if (link := tracked.links[episode.id]).digest:
            continue
        for record in (await archive.records([link.incident])).values():
            events = {each.series: each.event for each in record.suspects}
            episode.suspects = [
                replace(each, event=each.event or events.get(each.series))
                for each in episode.suspects
            ]
