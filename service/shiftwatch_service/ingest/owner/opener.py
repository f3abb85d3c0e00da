"""Creating a round's streams, and bringing their detectors into memory."""

import secrets
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

import shiftwatch as sw
from shiftwatch._interface.detection import ExcursionDetector, stored_settings
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.ingest.batches import Template, replica_hash, replica_in, shared_settings
from shiftwatch_service.ingest.default_calendar import DefaultCalendar
from shiftwatch_service.ingest.detection import replay
from shiftwatch_service.ingest.detection.executor import Executor, Steps
from shiftwatch_service.ingest.detection.open_stream import OpenStream
from shiftwatch_service.ingest.dispatch.requests import DEFERRED
from shiftwatch_service.ingest.owner.draft import Draft, Rewrite
from shiftwatch_service.ingest.owner.upgrades import UpgradeGrace
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import DamagedError, NewerFormatError
from shiftwatch_service.store.packing.heads import ANY_OFFSET, Status, blank_heads
from shiftwatch_service.store.records import Definition, as_table
from shiftwatch_service.store.streams import Stored, StreamStore
from shiftwatch_service.telemetry import metrics

# One round opens detectors of about this size in all, and leaves the rest to the next.
_BYTES_PER_ROUND = 16 * 2**20
_BYTES_PER_OLD_CHANNEL = 50_000
_WORK_TO_OPEN_A_STREAM = 100  # in values that a detector could take in the same time
_OLD_FIELDS = ("replica", "sum_start", "live_until")  # which a head now holds


class _Start(NamedTuple):
    """What new streams with the same settings share."""

    head: Any
    settings: dict[str, Any]


@lru_cache(maxsize=4096)  # each metric has its own settings, as they name the channels
def _start_of(settings: sw.Settings) -> _Start:
    detector, [head] = ExcursionDetector.from_settings(settings), blank_heads(1)
    head["status"], head["dim"], head["is_counter"] = Status.CURRENT, settings.dim, settings.counter
    head["points_needed"], head["detector_bytes"] = detector.points_needed, detector.present_bytes
    head["has_moved"] = not replay.may_rest(settings)
    return _Start(head, stored_settings(settings))


class Opener:
    def __init__(self, database: Database, executor: Executor, settings: ServiceSettings) -> None:
        self._database, self._store, self._executor = database, StreamStore(database), executor
        self._history, self._upgrade_grace = settings.history, UpgradeGrace(settings.upgrade_grace)

    def create(
        self, draft: Draft, at: int, template: Template, calendar: DefaultCalendar, now: float
    ) -> None:
        digest = 0 if template.configuration else draft.batch(at).digest
        template = calendar.added_to(template)
        head = self._start_head(draft, at, template.settings, now)
        head["digest"], head["replica"] = digest ^ calendar.digest, replica_in(digest)
        definition = Definition(
            secrets.token_hex(8),
            _start_of(template.settings).settings,
            template.labels,
            template.tuning,
            template.units,
            template.stale_after or 0,
            template.is_histogram,
        )
        draft.rewrites[at] = Rewrite(definition)

    async def open(
        self, draft: Draft, positions: list[int], now: float, *, whole: bool = False
    ) -> None:
        """Open these streams, or refuse their batches. `whole` verifies all their points."""
        heads, wanted, fields = draft.heads.take(positions), [], list(replay.FIELDS)
        sizes = np.where(heads["status"] == Status.CURRENT, heads["detector_bytes"], 0)
        sizes = np.where(sizes, sizes, _BYTES_PER_OLD_CHANNEL * heads["dim"].astype(np.int64))
        fitting = max(int(sizes.cumsum().searchsorted(_BYTES_PER_ROUND)), 1)
        for at in positions[fitting:]:
            draft.refuse(at, DEFERRED)
        for at in positions[:fitting]:
            if draft.before["status"][at] != Status.ABSENT:
                wanted.append(at)
            elif definition := draft.rewrites[at].definition:
                detector = ExcursionDetector.from_settings(shared_settings(**definition.settings))
                draft.set_open(at, OpenStream(definition.encode(), detector))
        if not wanted:
            return
        snapshots = draft.snapshots(wanted)
        fields += _OLD_FIELDS if any(each.head.status == Status.OLD for each in snapshots) else ()
        reads = [replay.wanted_to_restore(each, whole=whole) for each in snapshots]
        found = await self._store.read(reads, *fields)
        work = sum(
            _WORK_TO_OPEN_A_STREAM + e.head.dim * (e.head.next_offset - e.head.checkpointed)
            for e in snapshots
        )
        damaged = await self._executor.run(self._restore_each(draft, wanted, found), work)
        if damaged:
            await self._database.check_format()  # what a newer release has stored is no damage
        for at, error in damaged.items():
            self._start_afresh(draft, at, found[draft.ids[at]], error, now)

    def _restore_each(
        self, draft: Draft, positions: list[int], found: dict[str, Stored]
    ) -> Steps[dict[int, DamagedError]]:
        damaged = {}
        for at in positions:
            if not (stored := found.get(stream := draft.ids[at])):
                draft.refuse(at, DEFERRED)
                continue
            metrics.CACHE_MISSES.inc(draft.before["has_moved"].item(at))
            try:
                _take_up(draft, at, stored, (yield from replay.restore(stored)))
            except NewerFormatError as error:
                written = stored.wanted.snapshot.head.written
                draft.refuse(at, self._upgrade_grace.refusal(stream, error, written))
            except DamagedError as error:
                damaged[at] = error
        return damaged

    def _start_afresh(
        self, draft: Draft, at: int, stored: Stored, damage: DamagedError, now: float
    ) -> None:
        """It keeps its definition, if that is whole. Otherwise its next points make it again."""
        draft.refuse(at, DEFERRED)
        try:
            definition = Definition.decode(stored.fields["definition"])
            head = self._start_head(draft, at, sw.Settings(**definition.settings), now)
        except (DamagedError, sw.InputError, TypeError):
            draft.delete(at)
        else:
            head["first_offset"] = ANY_OFFSET
            head["history"] = draft.before["history"][at] or self._history
            draft.rewrites[at] = Rewrite(
                replace(definition, incarnation=secrets.token_hex(8)), history=b""
            )
        draft.rewrites[at].damage = damage

    def _start_head(self, draft: Draft, at: int, settings: sw.Settings, now: float) -> Any:
        draft.heads[at] = _start_of(settings).head
        head = draft.heads[at]
        head["partition"] = draft.request.partitions[at]
        head["history"] = self._history
        head["written"] = now
        head["revision"] = secrets.randbits(63)
        return head


def _take_up(draft: Draft, at: int, stored: Stored, restored: replay.Restored) -> None:
    stream, head = restored.stream, draft.heads[at]
    draft.set_open(at, stream)
    if restored.differs:
        draft.add_findings(at, restored.recovered, [])
        draft.rewrite(at).checkpoint = True
    if head["first_offset"] > stream.detector.count:  # it was started afresh, and now has an offset
        stream.detector.start_at(int(head["first_offset"]))
    if head["status"] != Status.OLD:
        return
    replica, sum_start, live_until = (stored.fields[name] or b"" for name in _OLD_FIELDS)
    table, settings = as_table(restored.rows, int(head["dim"])), stream.detector.settings
    head["status"], head["is_counter"] = Status.CURRENT, settings.counter
    head["detector_bytes"] = stream.detector.present_bytes
    head["replica"] = replica_hash(replica.decode(errors="replace"))
    head["sum_start"], head["live_until"] = int(sum_start or 0), float(live_until or 0)
    head["has_moved"] = replay.has_moved(stream.detector, restored.rows)
    head["last_value"] = table[-1, 1] if len(table) else 0
    head["interval"] = max(table[-1, 0] - table[-2, 0], 0) if len(table) > 1 else 0
    definition = Definition.decode(stream.definition)
    draft.rewrites[at] = Rewrite(definition, checkpoint=True, history=restored.rows)
