"""The loop that takes events and excursions to their groups, and their incidents to the store.

Workers take turns at rounds. A round reads the state that it needs, and commits all that it changed
together with its places in the two logs, provided that no other round was committed meanwhile. So a
worker can be killed at any moment, and each event still counts once.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from shiftwatch._incidents.evidence import Evidence
from shiftwatch._incidents.group import Group, Policy
from shiftwatch._incidents.timings import Timings
from shiftwatch_service.config.incidents import IncidentsConfig
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.incidents.archive import Archive, load_each
from shiftwatch_service.incidents.evidence import evidence_in
from shiftwatch_service.incidents.grouping import group_key, group_labels
from shiftwatch_service.incidents.groups import Clock, TrackedGroup
from shiftwatch_service.incidents.ledger import EngineState, Ledger
from shiftwatch_service.incidents.points import RecentPoints
from shiftwatch_service.incidents.silences import SilenceSearch
from shiftwatch_service.store.catalog import Catalog
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import NewerFormatError, StoreError
from shiftwatch_service.store.events import EventLog, ExcursionLog
from shiftwatch_service.store.incidents import IncidentStore, Table, Update
from shiftwatch_service.store.mutes import MuteStore
from shiftwatch_service.store.streams import StreamStore
from shiftwatch_service.telemetry import metrics

log = logging.getLogger(__name__)

_ROUND_SECONDS = 0.5
_EVENTS_PER_ROUND = 2_000
_DUE_PER_ROUND = 200


def policy_of(config: IncidentsConfig) -> Policy:
    waits = (config.resolve_after, config.settle_after)
    timings = Timings(*(None if wait is None else wait.total_seconds() for wait in waits))
    return Policy(config.min_severity, timings)


class IncidentEngine:
    def __init__(
        self, database: Database, settings: ServiceSettings, on_notices: Callable[[], None]
    ) -> None:
        self._config, self._policy = settings.incidents, policy_of(settings.incidents)
        self._store, self._log = IncidentStore(database), EventLog(database)
        self._excursions = ExcursionLog(database)
        self._streams, self._catalog = StreamStore(database), Catalog(database)
        self._mutes, self._archive = MuteStore(database), Archive(self._store)
        self._on_notices = on_notices
        self.follow_rules(settings)

    def follow_rules(self, settings: ServiceSettings) -> None:
        self._silences = SilenceSearch(self._streams, self._catalog, settings)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_ROUND_SECONDS)
            # The store has logged its error. A newer release's workers do the rounds themselves.
            with suppress(StoreError, NewerFormatError):
                if await self._store.take_turn(0.9 * _ROUND_SECONDS):
                    while await self.run_round():
                        pass

    async def run_round(self) -> bool:
        """Returns whether more work is waiting."""
        clock = Clock(time.time(), self._streams.seconds_available)
        revision, saved = await self._store.engine_state()
        state = EngineState(**saved)
        cursor, excursion_cursor = map(self._log.resume, (state.cursor, state.excursion_cursor))
        # In this order, no change is read without the excursion that came before it.
        entries = await self._log.read(cursor, _EVENTS_PER_ROUND)
        excursions = await self._excursions.read(excursion_cursor, _EVENTS_PER_ROUND)
        due = await self._store.due(clock.now, _DUE_PER_ROUND)
        is_search_due = self._silences.is_due(state.searched or 0, clock.now)
        if not (entries or excursions or due or is_search_due):
            return False

        mutes, silences = await self._mutes.all(), []
        changes = await evidence_in([*excursions, *entries], mutes, self._catalog)
        if is_search_due:
            # The first search looks at no past, in which streams may have ended long ago.
            last_search = state.searched or clock.now - clock.seconds_available
            silences = await self._silences.find(last_search, clock.now, mutes)
            state.searched = clock.now
        state.cursor, update = str(cursor.past(*entries)), Update()
        state.excursion_cursor = str(excursion_cursor.past(*excursions))
        ledger = Ledger(self._archive, state, update, clock.now)
        due_groups = [name for table, name in due if table is Table.GROUPS]
        await self._advance_groups(changes, silences, due_groups, ledger, update, clock)
        for incident in (name for table, name in due if table is Table.RECORDS):
            await ledger.open(incident)
        await ledger.close(self._streams, self._config.group_wait.total_seconds())

        if not await self._store.commit(revision, state, update):
            return False
        self._report(update)
        return _EVENTS_PER_ROUND in (len(entries), len(excursions)) or len(due) == _DUE_PER_ROUND

    async def expire_excursions(self, partition: int) -> None:
        """Those that a round has taken in are needed no more."""
        with suppress(NewerFormatError):
            state = EngineState(**(await self._store.engine_state())[1])
            await self._excursions.trim(partition, self._excursions.resume(state.excursion_cursor))

    async def _advance_groups(
        self,
        changes: list[Evidence],
        silences: list[Evidence],
        due: list[str],
        ledger: Ledger,
        update: Update,
        clock: Clock,
    ) -> None:
        labels: dict[str, dict[str, str]] = {}
        changed, silent = self._by_group(changes, labels), self._by_group(silences, labels)
        keys = list(dict.fromkeys([*labels, *due]))
        stored = await load_each(self._store, Table.GROUPS, keys, TrackedGroup.from_json)
        for key in keys:
            tracked = stored.get(key) or TrackedGroup(labels.get(key, {}), Group(key))
            if silent[key]:
                tracked.add_silences(silent[key], clock.now)
            points = RecentPoints(self._streams)
            next_round = await tracked.advance(changed[key], points, self._policy, clock)
            await ledger.enter(tracked)
            tracked.release(clock.now)
            update.documents[Table.GROUPS, key] = None if next_round is None else tracked
            update.due[Table.GROUPS, key] = next_round
            await asyncio.sleep(0)  # ingestion goes on meanwhile

    def _by_group(
        self, changes: list[Evidence], labels: dict[str, dict[str, str]]
    ) -> dict[str, list[Evidence]]:
        """Also notes the labels of each group."""
        groups = defaultdict(list)
        for each in changes:
            own = group_labels(each.series, each.change["labels"], self._config.group_by)
            labels[key := group_key(own)] = own
            groups[key].append(each)
        return groups

    def _report(self, update: Update) -> None:
        for notice in update.notices:
            change = notice["type"].removeprefix("incident.")
            metrics.INCIDENT_NOTICES.labels(change).inc()
            log.info(f"An incident {change}", extra={"incident": notice["incident"]["id"]})
        if update.notices:
            self._on_notices()
