"""The records that one round changes: which incident each episode belongs to, and what to send."""

from dataclasses import dataclass, field
from typing import Any

from shiftwatch._incidents.episode import Episode
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.charts import KEEPING_SECONDS, extend_kept_points
from shiftwatch_service.incidents.groups import TrackedGroup
from shiftwatch_service.incidents.notices import issue, next_notice
from shiftwatch_service.incidents.record import Record, began_with
from shiftwatch_service.store.incidents import Table, Update
from shiftwatch_service.store.streams import StreamStore

# Other groups can join one of the last so many incidents, for so many seconds by our clock.
_MOST_JOINABLE, _JOINABLE_SECONDS = 100, 900
# Points are added to those kept every so many windows, within these seconds.
_POINTS_WINDOWS, _POINTS_SECONDS = 5, (5, 900)


@dataclass(slots=True)
class EngineState:
    """What the engine keeps beside groups and records.

    Attributes:
        cursor, excursion_cursor: How far the logs of events and of excursions have been read.
        searched: When silent streams were last looked for.
        count: The incidents so far, which numbers them.
        joinable: The id, creation, start, opening and window of the latest.
    """

    cursor: str = ""
    excursion_cursor: str = ""
    searched: float | None = None
    count: int = 0
    joinable: list[list[Any]] = field(default_factory=list)


class Ledger:
    def __init__(self, archive: Archive, state: EngineState, update: Update, now: float) -> None:
        self._archive, self._state, self._update, self._now = archive, state, update, now
        self._records: dict[str, Record | None] = {}
        state.joinable = [each for each in state.joinable if now - each[1] < _JOINABLE_SECONDS]

    async def open(self, incident: str) -> Record | None:
        """Take a record into this round, if it has not expired."""
        if incident not in self._records:
            self._records[incident] = (await self._archive.records([incident])).get(incident)
        return self._records[incident]

    async def enter(self, tracked: TrackedGroup) -> None:
        """Bring the records of a group's episodes up to date, and make those that they lack."""
        for episode in tracked.episodes:
            if episode.id not in tracked.links:
                chosen = await self._record_for(episode, tracked)
                tracked.links[episode.id] = chosen.join(episode, tracked.labels)
            link = tracked.links[episode.id]
            is_news = any(each.change for each in episode.suspects) or (
                (episode.severity, episode.resolution is None)
                != (link.severity, link.resolved_at is None)
            )
            if is_news and (record := await self.open(link.incident)):
                record.update(episode, link, self._now)
            if episode.resolution and link.resolved_at is None:
                link.resolved_at = self._now

    async def close(self, streams: StreamStore, group_wait: float) -> None:
        """Issue the notices that are due, and put all that has changed into the update."""
        update = self._update
        for incident, record in self._records.items():
            if record is None:
                update.due[Table.RECORDS, incident] = None
                continue
            notice = next_notice(record, group_wait)
            while notice and notice[1] <= self._now:
                update.notices.append(issue(record, notice[0], self._now))
                record.points_due, notice = 0, next_notice(record, group_wait)
            if record.points_due is not None and record.points_due <= self._now:
                await self._keep_points(record, streams)
            times = [time for time in (notice and notice[1], record.points_due) if time is not None]
            update.due[Table.RECORDS, incident] = min(times, default=None)
            update.documents[Table.RECORDS, incident] = record
            update.documents[Table.OUTLINES, incident] = record.outline() | {"is_told": not notice}

    async def _record_for(self, episode: Episode, tracked: TrackedGroup) -> Record:
        state, is_silence = self._state, episode in tracked.silences
        for incident, _, start, opened, window in reversed(state.joinable):
            if began_with(episode, start, opened, window):
                record = await self.open(incident)
                is_other = record and tracked.labels not in record.groups
                if record and is_other and record.admits(episode, is_silence=is_silence):
                    return record
        # A stream that is deleted and sent again gives its episode the id that it had.
        new = Record.begin(episode, self._now, is_silence=is_silence)
        while await self.open(new.id):
            new.id = f"{int(new.id, 16) + 1:032x}"[-32:]
        self._records[new.id], state.count = new, state.count + 1
        self._update.listed[new.id] = state.count
        entry = [new.id, new.created, new.start, new.opened, new.window]
        state.joinable = [*state.joinable, entry][-_MOST_JOINABLE:]
        return new

    async def _keep_points(self, record: Record, streams: StreamStore) -> None:
        kept = await self._archive.points(record.id)
        points, is_short = await extend_kept_points(streams, record, kept)
        if points != kept:
            self._update.documents[Table.POINTS, record.id] = points
        fewest, most = _POINTS_SECONDS
        wait = min(max(_POINTS_WINDOWS * record.window, fewest), most)
        goes_on = is_short and self._now - record.created < KEEPING_SECONDS
        record.points_due = self._now + wait if goes_on else None
