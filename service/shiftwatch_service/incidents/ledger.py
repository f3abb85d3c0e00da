"""The records that one round changes: which incident each episode belongs to, and what to send."""

import hashlib
import secrets

import orjson

from shiftwatch._interface.incidents import (
    MOST_JOINABLE,
    Episode,
    Limit,
    Policy,
    began_with,
    dismissal,
    wait_for_cause,
)
from shiftwatch_service.incidents import format_2
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.audience import Audience
from shiftwatch_service.incidents.charts import KEEPING_SECONDS, extend_kept_points
from shiftwatch_service.incidents.feedback import named_labels
from shiftwatch_service.incidents.groups import Link, TrackedGroup
from shiftwatch_service.incidents.harm import Judge
from shiftwatch_service.incidents.members import members_of
from shiftwatch_service.incidents.notices import issue_due
from shiftwatch_service.incidents.record import Record
from shiftwatch_service.incidents.state import EngineState, RecentIncident
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.incidents import Table, Update

# Other groups can join one of the last incidents for so many seconds by our clock.
JOINABLE_SECONDS = 900
# Points are added to those kept every so many windows, within these seconds.
_POINTS_WINDOWS, _POINTS_SECONDS = 5, (5, 900)
# The outline of an incident whose record is gone, by which it is over and can expire.
_LOST = {"created": 0, "start": 0, "end": 0, "labels": [], "is_told": True}


class Ledger:
    def __init__(
        self,
        archive: Archive,
        state: EngineState,
        update: Update,
        audience: Audience,
        policy: Policy,
        group_wait: float,
    ) -> None:
        self._archive, self._state, self._update = archive, state, update
        self._audience, self._now, self._group_wait = audience, audience.now, group_wait
        self._policy = policy
        self._records: dict[str, Record | None] = {}
        self._changed: dict[str, None] = {}  # an ordered set of ids
        state.joinable = [
            each for each in state.joinable if self._now - each.created < JOINABLE_SECONDS
        ]

    async def revisit(self, incident: str) -> None:
        """Have `close` look at a record, for which a time has come."""
        await self._record(incident)
        self._changed[incident] = None

    async def enter(self, tracked: TrackedGroup) -> None:
        """Bring the records of a group's episodes up to date, and make those that they lack."""
        for episode in tracked.episodes:
            is_muted = episode.id in tracked.muted_ids
            link = tracked.links.get(episode.id)
            limit = self._dismissal(episode, link, tracked)
            digest = self._digest(episode, is_muted, is_dismissed=bool(limit))
            # Damage to a record must be noticed soon, even if its episode is unchanged.
            is_silence = episode in tracked.silences
            is_fresh = link and link.checked_at == episode.checked_at and not is_silence
            if link and link.digest == digest and (link.resolved_at or is_fresh):
                continue
            record = await self._record(link.incident) if link else None
            if not (link and record):
                if link and link.resolved_at:  # the record has expired
                    continue
                if link:  # the record was damaged
                    self._changed[link.incident] = None
                record = await self._record_for(episode, tracked)
                link = tracked.links[episode.id] = record.join(episode, tracked.labels)
            link.is_announced, link.checked_at = bool(record.notices), episode.checked_at
            if link.digest != digest:
                link.digest = digest
                if link.resolved_at is None:
                    record.note_dismissal(episode.id, limit)
                self._update_record(record, episode, link, tracked)

    async def close(self, streams: Streams, judge: Judge) -> None:
        """Issue the notices that are due, and put all that has changed into the update."""
        update, audience, deploys = self._update, self._audience, None
        for incident in self._changed:
            if (record := self._records[incident]) is None:
                update.due[Table.RECORDS, incident] = None
                update.put(Table.OUTLINES, incident, _LOST)
                continue
            if not record.is_muted:  # what it is announced for comes first
                record.suspects.sort(key=audience.is_muted)
                first = record.first_fault
                if first and not record.notices and audience.is_muted(first):
                    record.first_fault = None
            if record.feedback:
                await self._update_feedback_duration(record)
            wait = self._group_wait
            if not record.notices and record.suspects and record.suspects[0].is_symptom:
                if deploys is None:
                    since = min(each.created for each in self._records.values() if each)
                    deploys = await judge.deploys_since(since)
                wait = max(wait, wait_for_cause(record, deploys))
            notices, notice_due = issue_due(record, audience, wait)
            if notices:
                update.notices += notices
                record.points_due = 0
            if record.points_due is not None and record.points_due <= self._now:
                await self._keep_points(record, streams)
            times = [time for time in (notice_due, record.points_due) if time is not None]
            update.due[Table.RECORDS, incident] = min(times, default=None)
            update.put(Table.RECORDS, incident, record)
            update.put(Table.OUTLINES, incident, record.outline() | {"is_told": notice_due is None})

    async def _record(self, incident: str) -> Record | None:
        if incident not in self._records:
            record = (await self._archive.records([incident])).get(incident)
            if record and "subjects" in (sent := record.notices):
                sinks = format_2.recipients(sent, sent["severity"], self._audience.filters)
                record.notices = sent | {"sinks": sinks, "metrics": len(record.metrics)}
                del record.notices["subjects"]
            self._records[incident] = record
        return self._records[incident]

    def _dismissal(
        self, episode: Episode, link: Link | None, tracked: TrackedGroup
    ) -> Limit | None:
        """Series that have stopped are an outage, which no feedback holds back."""
        limits = self._audience.limits.get(tracked.group.name)
        if not limits or (link and link.is_announced) or episode in tracked.silences:
            return None
        return dismissal(episode, limits, named_labels, self._policy)

    async def _update_feedback_duration(self, record: Record) -> None:
        """Feedback may be given before it is known how long the incident lasts."""
        feedback = await self._archive.feedback(record.id)
        if feedback and feedback.seconds != record.seconds_until_back:
            feedback.seconds = record.seconds_until_back
            self._state.feedback_revision = secrets.token_hex(8)
            self._update.put(Table.FEEDBACK, record.id, feedback)

    def _digest(self, episode: Episode, is_muted: bool, *, is_dismissed: bool) -> str:
        suspects = [
            (each.series, each.detected, each.magnitude, each.reached) for each in episode.suspects
        ]
        facts = episode.severity, episode.omitted_count, episode.resolution, episode.escalations
        text = orjson.dumps((suspects, facts, is_muted, is_dismissed, self._audience.digest))
        return hashlib.blake2b(text, digest_size=8).hexdigest()

    def _update_record(
        self, record: Record, episode: Episode, link: Link, tracked: TrackedGroup
    ) -> None:
        is_muted, was_open = episode.id in tracked.muted_ids, link.resolved_at is None
        record.update(episode, link, self._now, is_muted=is_muted)
        if was_open and not is_muted:
            origins = self._audience.origins([*episode.suspects, *episode.overflow])
            record.origins = origins | record.origins
        for name, document in members_of(episode, link, tracked).items():
            self._update.members[record.id, name] = document
        self._changed[record.id] = None

    async def _record_for(self, episode: Episode, tracked: TrackedGroup) -> Record:
        state, is_silence = self._state, episode in tracked.silences
        kind = is_silence, episode.id in tracked.muted_ids
        for incident, _, start, opened, window in reversed(state.joinable):
            may_join = began_with(episode, start, opened, window) or episode.origin.signal
            if may_join and (record := await self._record(incident)):
                is_like = (record.is_silence, record.is_muted) == kind
                if is_like and record.admits(episode, tracked.labels, self._group_wait):
                    return record
        # A stream that is deleted and sent again gives its episode the id that it had.
        new = Record.begin(episode, self._now, is_silence=is_silence)
        while await self._record(new.id):
            new.id = f"{int(new.id, 16) + 1:032x}"[-32:]
        self._records[new.id], state.incident_count = new, state.incident_count + 1
        self._update.listed[new.id] = state.incident_count
        entry = RecentIncident(new.id, new.created, new.start, new.opened, new.window)
        state.joinable = [*state.joinable, entry][-MOST_JOINABLE:]
        return new

    async def _keep_points(self, record: Record, streams: Streams) -> None:
        kept = await self._archive.points(record.id)
        points, is_incomplete = await extend_kept_points(streams, record, kept)
        if points != kept:
            self._update.put(Table.POINTS, record.id, points)
        fewest, most = _POINTS_SECONDS
        wait = min(max(_POINTS_WINDOWS * record.window, fewest), most)
        needs_more = is_incomplete and self._now - record.created < KEEPING_SECONDS
        record.points_due = self._now + wait if needs_more else None
