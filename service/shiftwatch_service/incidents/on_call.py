"""What the person who was paged can do to an incident. To do it twice is to do it once."""

import secrets
import time
from collections.abc import Awaitable, Callable

from shiftwatch._interface.incidents import moves_of
from shiftwatch_service.errors import Problem, no_such_incident
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.feedback import (
    MAX_FEEDBACK,
    StoredFeedback,
    all_feedback,
    named_labels,
)
from shiftwatch_service.incidents.record import MANUAL, Record
from shiftwatch_service.incidents.state import EngineState, amend, load_groups
from shiftwatch_service.incidents.timeline import Action, Entry
from shiftwatch_service.store.incidents import IncidentStore, Table, Update

_MOST_ENTRIES = 200
_REPEAT_SECONDS = 60  # within these, the same note again is a repeated request

_Change = Callable[[Record, EngineState, Update], Awaitable[None]]


class OnCall:
    """Each method gives the record as it then is. The engine's next round tells the sinks."""

    def __init__(self, store: IncidentStore) -> None:
        self._store, self._archive = store, Archive(store)

    async def acknowledge(self, incident: str, by: str, text: str) -> Record:
        async def change(record: Record, *_: object) -> None:
            if not record.is_open:
                raise Problem(409, "resolved", "the incident has resolved, so nothing repeats")
            if not record.acknowledged:
                record.acknowledged = Entry(time.time(), Action.ACKNOWLEDGED, by, text)
                record.timeline.append(record.acknowledged)

        return await self._apply(incident, change)

    async def resolve(self, incident: str, by: str, text: str) -> Record:
        """Its series' present levels count as normal. If they move further, that pages anew."""

        async def change(record: Record, state: EngineState, update: Update) -> None:
            if not record.is_open:
                return
            members, now = (await self._archive.members(incident)).values(), time.time()
            labels = {each["group"]: each["labels"] for each in members if "group" in each}
            ends = [record.opened]
            async for key, tracked in load_groups(self._store, labels):
                ends += [each.checked_at for each in tracked.close(incident)]
                update.put(Table.GROUPS, key, tracked)
            record.end = now if record.is_silence else max(ends)
            record.resolution, record.open_count = MANUAL, 0
            record.timeline.append(Entry(now, Action.RESOLVED, by, text))
            state.joinable = [each for each in state.joinable if each.id != incident]

        return await self._apply(incident, change)

    async def add_note(self, incident: str, by: str, text: str) -> Record:
        async def change(record: Record, *_: object) -> None:
            note = Entry(time.time(), Action.NOTED, by, text)
            latest = (each for each in record.timeline if note.time - each.time < _REPEAT_SECONDS)
            if not any(
                (each.action, each.by, each.text) == (note.action, by, text) for each in latest
            ):
                _add_to_timeline(record, note)

        return await self._apply(incident, change)

    async def give_feedback(self, incident: str, by: str, text: str, *, is_useful: bool) -> Record:
        """It replaces any that the incident had. One of series that stopped teaches nothing."""

        async def change(record: Record, state: EngineState, update: Update) -> None:
            action, now = Action.USEFUL if is_useful else Action.NOT_USEFUL, time.time()
            if record.feedback != action or text:
                _add_to_timeline(record, Entry(now, action, by, text))
            suspects = [] if record.is_silence else record.suspects
            feedback = StoredFeedback(
                id=incident,
                is_useful=is_useful,
                moves=moves_of(suspects, named_labels, is_useful=is_useful),
                group_count=record.group_count,
                seconds=record.seconds_until_back,
                groups=record.groups,
                summary=record.summary,
                time=now,
                by=by,
            )
            others = [each for each in await all_feedback(self._store) if each.id != incident]
            for each in others[: max(len(others) + 1 - MAX_FEEDBACK, 0)]:
                update.put(Table.FEEDBACK, each.id, None)
            update.put(Table.FEEDBACK, incident, feedback)
            record.feedback, state.feedback_revision = action, secrets.token_hex(8)

        return await self._apply(incident, change)

    async def undo_feedback(self, incident: str, by: str) -> None:
        """The incident may have expired since."""

        async def change(state: EngineState, update: Update) -> None:
            record = (await self._archive.records([incident])).get(incident)
            if record and record.feedback:
                record.feedback = None
                record.timeline.append(Entry(time.time(), Action.FEEDBACK_UNDONE, by))
                update.put(Table.RECORDS, incident, record)
            elif incident not in await self._store.names(Table.FEEDBACK):
                reason = f"there is no feedback on the incident {incident!r}"
                raise Problem(404, "not_found", reason, field="id")
            update.put(Table.FEEDBACK, incident, None)
            state.feedback_revision = secrets.token_hex(8)

        await amend(self._store, change)

    async def _apply(self, incident: str, change: _Change) -> Record:
        async def change_record(state: EngineState, update: Update) -> Record:
            if (record := (await self._archive.records([incident])).get(incident)) is None:
                raise no_such_incident(incident)
            await change(record, state, update)
            update.put(Table.RECORDS, incident, record)
            update.put(Table.OUTLINES, incident, record.outline() | {"is_told": False})
            update.due[Table.RECORDS, incident] = 0
            return record

        return await amend(self._store, change_record)


def _add_to_timeline(record: Record, entry: Entry) -> None:
    if len(record.timeline) >= _MOST_ENTRIES:
        raise Problem(409, "timeline_full", f"the incident's timeline has {_MOST_ENTRIES} entries")
    record.timeline.append(entry)
