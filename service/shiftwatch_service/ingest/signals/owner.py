"""Serving the requests for the workloads whose partitions this worker owns."""

import asyncio
import time

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.ingest.dispatch.requests import MOVED, Merge, Reply
from shiftwatch_service.ingest.owner.owner import Owner
from shiftwatch_service.ingest.owner.partition import Partition
from shiftwatch_service.ingest.signals.flusher import Flusher, WriteSignals
from shiftwatch_service.ingest.signals.workload import OpenWorkload, State
from shiftwatch_service.store.damage import UNREADABLE, report_damage
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.documents import decode_document
from shiftwatch_service.store.workloads import WorkloadStore

_INLINE_SAMPLES = 4_096  # more are merged off the event loop


class SignalOwner:
    def __init__(
        self, database: Database, owner: Owner, write: WriteSignals, settings: ServiceSettings
    ) -> None:
        self.flusher = Flusher(owner, write, settings.rules)
        self._database, self._store, self._owner = database, WorkloadStore(database), owner
        self._failover = settings.replica_failover.total_seconds()

    def follow_rules(self, settings: ServiceSettings) -> None:
        self.flusher.rules = settings.rules

    async def serve(self, request: Merge) -> Reply[None]:
        """A workload may be one interval ahead of the store when a request is answered.

        That does not hold for deltas, for which no later sample would make up.
        """
        lock = await self._owner.locks.acquire(request.mergers)
        try:
            held, is_urgent = dict(self._owner.held), False
            workloads = await self._open(request, held)
            await self._add(request, workloads)
        finally:
            self._owner.locks.release(request.mergers, lock)
        for at, workload in workloads.items():
            has_deltas = any(own.measure.is_delta for own, _, _ in request.feeds[at].samples)
            if has_deltas or workload.unsaved_intervals or workload.state.unwritten:
                self.flusher.waiting[request.mergers[at]] = held[request.partitions[at]], workload
                is_urgent |= has_deltas or workload.unsaved_intervals > 1
        failures = await self.flusher.flush() if is_urgent or self.flusher.is_due else {}
        refusals = {at: failures[e] for at, e in enumerate(request.mergers) if e in failures}
        moved = {at: MOVED for at, number in enumerate(request.partitions) if number not in held}
        return Reply(refusals=refusals | moved)

    async def _open(self, request: Merge, held: dict[int, Partition]) -> dict[int, OpenWorkload]:
        """By position. One that is damaged starts afresh, and its signals keep their memory."""
        own = {at: held[each].joins for at, each in enumerate(request.partitions) if each in held}
        ids = request.mergers
        if unread := [at for at in own if ids[at] not in own[at]]:
            stored = await self._store.states([ids[at] for at in unread])
            for at, data in zip(unread, stored, strict=True):
                state = State(request.feeds[at].labels)
                try:
                    state = decode_document(data, State) if data else state
                except UNREADABLE as error:
                    await self._database.check_format()  # a newer release's is no damage
                    report_damage("workload", ids[at], error)
                if data or request.may_grow:
                    own[at][ids[at]] = OpenWorkload(state)
        return {at: own[at][ids[at]] for at in own if ids[at] in own[at]}

    async def _add(self, request: Merge, workloads: dict[int, OpenWorkload]) -> None:
        def add_all() -> None:
            for at, workload in workloads.items():
                samples = request.feeds[at].samples
                workload.add(samples, now, self._failover, may_grow=request.may_grow)

        now = time.time()
        if sum(len(each.samples) for each in request.feeds) <= _INLINE_SAMPLES:
            add_all()
            return
        for workload in workloads.values():
            workload.is_busy = True
        adding = asyncio.ensure_future(asyncio.to_thread(add_all))
        try:
            await asyncio.shield(adding)
        except asyncio.CancelledError:
            await asyncio.wait([adding])  # the workloads must stay locked until then
            raise
        finally:
            for workload in workloads.values():
                workload.is_busy = False
