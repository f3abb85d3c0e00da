"""Serving the requests for the workloads whose partitions this worker owns.

A workload's signals are streams like any other, and lie in other partitions. So its points are
first stored with its state, and then written to them under its lock, which keeps them in order.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import UNAVAILABLE
from shiftwatch_service.ingest.batches import Batch, Receipt, Template
from shiftwatch_service.ingest.dispatch.requests import MOVED, Merge, Reply, Write
from shiftwatch_service.ingest.owner.owner import Owner
from shiftwatch_service.ingest.owner.partition import Partition
from shiftwatch_service.ingest.signals.workload import OpenWorkload, State
from shiftwatch_service.store.commits import Changes
from shiftwatch_service.store.damage import UNREADABLE, report_damage
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.documents import decode_document
from shiftwatch_service.store.workloads import WorkloadStore

WriteSignals = Callable[[Write, Callable[[int], Template]], Awaitable[Reply[Receipt]]]

_INLINE_SAMPLES = 4_096  # more are merged off the event loop


class SignalOwner:
    def __init__(
        self, database: Database, owner: Owner, write: WriteSignals, settings: ServiceSettings
    ) -> None:
        self._database, self._store = database, WorkloadStore(database)
        self._owner, self._write = owner, write
        self._failover = settings.replica_failover.total_seconds()
        self.follow_rules(settings)

    def follow_rules(self, settings: ServiceSettings) -> None:
        self._rules = settings.rules

    async def serve(self, request: Merge) -> Reply[None]:
        lock = await self._owner.locks.acquire(request.mergers)
        try:
            reply, held = Reply[None](), dict(self._owner.held)
            for at, number in enumerate(request.partitions):
                if number not in held:
                    reply.refusals[at] = MOVED
            workloads = await self._open(request, held)
            await self._add(request, workloads)
            await self._save(request, workloads, held, reply)
            await self._write_points(workloads, reply)
            return reply
        finally:
            self._owner.locks.release(request.mergers, lock)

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
        adding = asyncio.ensure_future(asyncio.to_thread(add_all))
        try:
            await asyncio.shield(adding)
        except asyncio.CancelledError:
            await asyncio.wait([adding])  # the workloads must stay locked until then
            raise

    async def _save(
        self,
        request: Merge,
        workloads: dict[int, OpenWorkload],
        held: dict[int, Partition],
        reply: Reply[None],
    ) -> None:
        if not (changed := [at for at, each in workloads.items() if each.has_news]):
            return
        numbers = {request.partitions[at] for at in changed}
        by_partition = {number: Changes(self._owner.keys, number) for number in numbers}
        for at in changed:
            workloads[at].save(request.mergers[at], by_partition[request.partitions[at]])
        failures = await self._owner.commit([(held[n], each) for n, each in by_partition.items()])
        for at in changed:
            if refusal := failures.get(request.partitions[at]):
                reply.refusals[at] = refusal
            else:
                workloads[at].note_saved()

    async def _write_points(self, workloads: dict[int, OpenWorkload], reply: Reply[None]) -> None:
        """Points that a stream refuses for good, as at the limit of streams, are dropped."""
        ready = [
            at for at, e in workloads.items() if e.state.unwritten and at not in reply.refusals
        ]
        found = [(at, *each) for at in ready for each in workloads[at].rows(self._rules)]
        if found:
            positions, streams, templates, rows = zip(*found, strict=True)
            written = await self._write(
                self._request(streams, templates, rows), templates.__getitem__
            )
            for number, refusal in written.refusals.items():
                if refusal.code == UNAVAILABLE:
                    reply.refusals[positions[number]] = refusal
        for at in ready:
            if at not in reply.refusals:
                workloads[at].state.unwritten = []

    def _request(
        self, streams: tuple[str, ...], templates: tuple[Template, ...], rows: tuple[bytes, ...]
    ) -> Write:
        wide = {
            at: Batch(streams[at], rows[at], dim=each.settings.dim, digest=each.digest)
            for at, each in enumerate(templates)
            if each.settings.dim > 1
        }
        return Write(
            list(map(self._owner.keys.partition_of, streams)),
            streams,
            [b"" if at in wide else each for at, each in enumerate(rows)],
            [each.digest for each in templates],
            wide,
        )
