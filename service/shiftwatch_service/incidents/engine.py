"""The loop that takes events and excursions to their groups, and their incidents to the store.

Workers take turns at rounds. A round reads the state that it needs, and commits all that it changed
together with its places in the two logs, provided that no other round was committed meanwhile. So a
worker can be killed at any moment, and each event still counts once.
"""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from shiftwatch._interface.incidents import Evidence, Group, Harmless, Limit, Policy, Timings
from shiftwatch_service.config.incidents import IncidentsConfig
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.audience import Audience
from shiftwatch_service.incidents.checks import POLL_SECONDS, Clock
from shiftwatch_service.incidents.decisions import decision
from shiftwatch_service.incidents.evidence import evidence_in
from shiftwatch_service.incidents.feedback import limits_by_group
from shiftwatch_service.incidents.grouping import group_key, group_labels
from shiftwatch_service.incidents.groups import Arrivals, TrackedGroup
from shiftwatch_service.incidents.harm import Judge
from shiftwatch_service.incidents.heartbeat import HEARTBEAT_STREAM
from shiftwatch_service.incidents.ledger import Ledger
from shiftwatch_service.incidents.notices import PUBLIC_TYPES
from shiftwatch_service.incidents.points import RecentPoints
from shiftwatch_service.incidents.recovery import rebuild_group
from shiftwatch_service.incidents.silences import SilenceSearch
from shiftwatch_service.incidents.state import EngineState, load_groups, load_state
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.catalog import Catalog
from shiftwatch_service.store.damage import report_damage
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.events import Entry, EventLog, ExcursionLog
from shiftwatch_service.store.incidents import IncidentStore, Table, Update
from shiftwatch_service.store.mutes import MuteStore, is_muted
from shiftwatch_service.store.sink_filters import SinkFilters
from shiftwatch_service.store.turns import Turns
from shiftwatch_service.telemetry import metrics

log = logging.getLogger(__name__)

_ROUND_SECONDS = 0.5
_EVENTS_PER_ROUND = 2_000
_DUE_PER_ROUND = 200


def policy_of(config: IncidentsConfig) -> Policy:
    waits = (config.resolve_after, config.settle_after)
    timings = Timings(*(None if wait is None else wait.total_seconds() for wait in waits))
    return Policy(config.min_severity, timings)


def _up_to_one_time(
    entries: list[Entry], excursions: list[Entry]
) -> tuple[list[Entry], list[Entry]]:
    """Where one log has more than a round reads, the other must not get ahead of it."""
    end_of_entries, end_of_excursions = (
        each[-1].position.milliseconds if len(each) == _EVENTS_PER_ROUND else math.inf
        for each in (entries, excursions)
    )
    return (
        [each for each in entries if each.position.milliseconds < end_of_excursions],
        [each for each in excursions if each.position.milliseconds <= end_of_entries],
    )


class IncidentEngine:
    def __init__(
        self,
        database: Database,
        streams: Streams,
        settings: ServiceSettings,
        on_notices: Callable[[], None],
    ) -> None:
        self._config, self._policy = settings.incidents, policy_of(settings.incidents)
        self._store, self._log = IncidentStore(database), EventLog(database)
        self._excursions, self._turns = ExcursionLog(database), Turns(database)
        self._database, self._streams, self._catalog = database, streams, Catalog(database)
        self._mutes, self._archive = MuteStore(database), Archive(self._store)
        self._filters, self._on_notices = SinkFilters(database), on_notices
        self._limits: tuple[str | None, dict[str, dict[str, Limit]]] = None, {}
        self.follow(settings)

    def follow(self, settings: ServiceSettings) -> None:
        """Take up the rules and the sinks."""
        self._judge = Judge(self._database, settings.rules)
        self._silences = SilenceSearch(self._streams, self._catalog, settings)
        sinks = (each for each in settings.sinks if each.send == "incidents")
        self._own_filters = {each.name: each.filter for each in sinks}

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_ROUND_SECONDS)
            with suppress(StoreError):  # the store has logged it
                async with self._turns.hold("engine", 0.9 * _ROUND_SECONDS) as is_ours:
                    while is_ours and await self.run_round():
                        pass

    async def run_round(self) -> bool:
        """Returns whether more work is waiting."""
        revision, state = await load_state(self._store)
        cursor = self._log.resume(state.cursor, state.unread_since)
        excursion_cursor = self._excursions.resume(state.excursion_cursor, state.unread_since)
        # In this order, no change is read without the excursion that came before it, or without
        # a mute that was made before it.
        entries = await self._log.read(cursor, _EVENTS_PER_ROUND)
        excursions = await self._excursions.read(excursion_cursor, _EVENTS_PER_ROUND)
        has_backlog = _EVENTS_PER_ROUND in (len(entries), len(excursions))
        entries, excursions = _up_to_one_time(entries, excursions)
        mutes, filters = await self._mutes.all(), await self._filters.all() | self._own_filters
        clock = Clock(time.time(), self._streams.seconds_available)
        if self._limits[0] != state.feedback_revision:
            self._limits = state.feedback_revision, await limits_by_group(self._store)
        audience = Audience(mutes, filters, clock.now, self._limits[1], state.feedback_revision)
        update = Update()
        if audience.digest != state.audience_digest:
            # These go first, so that no notice is issued before a new mute has been applied.
            update.due = dict.fromkeys(await self._groups_with_incidents(clock.now), 0)
            state.audience_digest = audience.digest
        due = [*update.due][:_DUE_PER_ROUND] or await self._store.due(clock.now, _DUE_PER_ROUND)
        is_search_due = self._silences.is_due(state.silences_searched_at or 0, clock.now)
        if not (entries or excursions or due or is_search_due):
            return False

        new = [*excursions, *entries]
        labels, arrivals = await self._arrivals(new, state, update, audience, clock)
        state.cursor = str(cursor.past(*entries))
        state.excursion_cursor = str(excursion_cursor.past(*excursions))
        if beats := arrivals.pop(HEARTBEAT_STREAM, None):
            update.heartbeat = await self._weigh_heartbeat(beats, clock)
        group_wait = self._config.group_wait.total_seconds()
        ledger = Ledger(self._archive, state, update, audience, self._policy, group_wait)
        labels |= {key: labels.get(key, {}) for table, key in due if table is Table.GROUPS}
        async for key, stored in load_groups(self._store, labels):
            tracked, next_round = await self._advance(stored, arrivals[key], audience, clock)
            update.decisions += arrivals[key].decisions
            await ledger.enter(tracked)
            tracked.release(clock.now)
            update.put(Table.GROUPS, key, None if next_round is None else tracked)
            update.due[Table.GROUPS, key] = next_round
            await asyncio.sleep(0)  # ingestion goes on meanwhile
        for incident in (name for table, name in due if table is Table.RECORDS):
            await ledger.revisit(incident)
        await ledger.close(self._streams, self._judge)

        if not await self._store.commit(revision, state, update):
            return False
        self._report(update)
        # Those that a round has taken in are needed no more.
        await self._excursions.trim(excursions)
        return has_backlog or len(due) == _DUE_PER_ROUND

    async def _groups_with_incidents(self, now: float) -> list[tuple[Table, str]]:
        """Such a group is always due within the longest poll."""
        soon = await self._store.due(now + POLL_SECONDS[1])
        return [(table, key) for table, key in soon if table is Table.GROUPS]

    async def _arrivals(
        self,
        entries: list[Entry],
        state: EngineState,
        update: Update,
        audience: Audience,
        clock: Clock,
    ) -> tuple[dict[str, dict[str, str]], dict[str, Arrivals]]:
        """By the key of each group that has any, its labels and its arrivals."""
        labels: dict[str, dict[str, str]] = {}
        arrivals: dict[str, Arrivals] = defaultdict(Arrivals)

        def of_group(change: Evidence) -> Arrivals:
            own = group_labels(change.series, change.event["labels"], self._config.group_by)
            labels[key := group_key(own)] = own
            return arrivals[key]

        found = await evidence_in(entries, self._catalog)
        verdicts = await self._judge.judge_each([each for each, _ in found])
        for (unjudged, stored_at), change in zip(found, verdicts, strict=True):
            if isinstance(change, Harmless):
                update.decisions.append(decision(unjudged, change))
            elif change.series == HEARTBEAT_STREAM:
                arrivals[HEARTBEAT_STREAM].changes.append(change)
            elif audience.is_muted(change) or is_muted(audience.mutes, change.event, stored_at):
                of_group(change).muted.append(change)
            else:
                of_group(change).changes.append(change)
        if self._silences.is_due(state.silences_searched_at or 0, clock.now):
            # The first search looks at no past, in which streams may have ended long ago.
            last_search = state.silences_searched_at or clock.now - clock.seconds_available
            for silence in await self._silences.find(last_search, clock.now):
                of_group(silence).silences.append(silence)
            state.silences_searched_at = clock.now
        return labels, arrivals

    async def _advance(
        self, tracked: TrackedGroup, new: Arrivals, audience: Audience, clock: Clock
    ) -> tuple[TrackedGroup, float | None]:
        """A group whose state cannot be used is rebuilt, and so holds up no other."""
        arguments = new, RecentPoints(self._streams), self._policy, audience, clock
        try:
            return tracked, await tracked.advance(*arguments)
        except StoreError:
            raise
        except Exception as error:
            log.exception("A group could not be advanced", extra={"labels": tracked.labels})
            report_damage("group", tracked.group.name, error)
        tracked = await rebuild_group(tracked.group.name, tracked.labels, self._archive)
        return tracked, await tracked.advance(*arguments)

    async def _weigh_heartbeat(self, beats: Arrivals, clock: Clock) -> float | None:
        """The time, if it opens an incident in a group that is then dropped."""
        tracked, nobody = TrackedGroup({}, Group("")), Audience((), {}, clock.now)
        await tracked.advance(beats, RecentPoints(self._streams), Policy(), nobody, clock)
        return clock.now if any(tracked.episodes) else None

    def _report(self, update: Update) -> None:
        for notice in (each for each in update.notices if each["type"] in PUBLIC_TYPES):
            change = notice["type"].removeprefix("incident.")
            metrics.INCIDENT_NOTICES.labels(change).inc()
            log.info(f"An incident {change}", extra={"incident": notice["incident"]["id"]})
        if update.notices:
            self._on_notices()
