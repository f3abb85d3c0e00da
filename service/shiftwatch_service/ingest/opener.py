"""Opening streams: bringing cached ones up to date, loading others, and creating the rest."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import cache
from typing import TypeAlias

import shiftwatch as sw
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import Problem, damaged
from shiftwatch_service.ingest.batches import Batch, Outcome, Receipt, Retry, Template
from shiftwatch_service.ingest.cached_stream import CachedStream
from shiftwatch_service.ingest.deduplication import offset_gap
from shiftwatch_service.ingest.eviction import Evictor
from shiftwatch_service.ingest.executor import Executor, Steps
from shiftwatch_service.ingest.limits import StreamQuota, check_new_stream
from shiftwatch_service.ingest.replay import catch_up, restore
from shiftwatch_service.ingest.upgrades import UpgradeGrace
from shiftwatch_service.ingest.working_memory import WorkingMemory, expected_bytes
from shiftwatch_service.store.errors import DamagedError, NewerFormatError
from shiftwatch_service.store.records import NO_TIME, Head
from shiftwatch_service.store.streams import Stored, StreamStore

# A stream, or else what becomes of its batch.
Opened: TypeAlias = CachedStream | Outcome | Retry

_WORK_TO_OPEN_A_STREAM = 500  # in values that a detector could take in the same time
# A detector cannot be wound back, so a conflict costs a whole reload. A stream that another
# worker writes to is therefore read before each batch, until this many reads in a row find nothing.
_READS_AFTER_CONTENTION = 16
_READS_AFTER_FIRST_LOAD = 2


class StreamOpener:
    def __init__(self, store: StreamStore, executor: Executor, settings: ServiceSettings) -> None:
        self._upgrade_grace = UpgradeGrace(settings.upgrade_grace)
        self._store = store
        self._executor = executor
        self._settings = settings
        self._quota = StreamQuota(store, settings.max_streams, Evictor(store, settings))
        self._memory = WorkingMemory(settings.cache_bytes)

    @asynccontextmanager
    async def open(
        self, batches: Sequence[Batch], cached: Sequence[CachedStream | None], *, contended: bool
    ) -> AsyncIterator[list[Opened]]:
        """Yield each batch's stream at its stored head. New ones must be committed in the block."""
        # A lone batch holds one stream, and may hold it for long, so it keeps no other waiting.
        uncached = [batch for batch, stream in zip(batches, cached, strict=True) if not stream]
        async with self._memory.reserve(sum(map(expected_bytes, uncached)) if uncached[1:] else 0):
            loaded = await self._load(batches, cached, contended)
            opened = [
                self._template(batch) if stream is None else stream
                for batch, stream in zip(batches, loaded, strict=True)
            ]
            wanted = sum(isinstance(each, Template) for each in opened)
            async with self._quota.admit(wanted) as refusals:
                steps = self._create(batches, opened, refusals)
                yield await self._executor.run(steps, _WORK_TO_OPEN_A_STREAM * wanted)

    async def _load(
        self, batches: Sequence[Batch], cached: Sequence[CachedStream | None], contended: bool
    ) -> list[Opened | None]:
        """None stands for a stream that does not exist."""
        known = [
            (stream.address, stream.head) if stream else (self._store.address(batch.stream), b"")
            for batch, stream in zip(batches, cached, strict=True)
        ]
        found = await self._store.load(known)

        def refresh_all() -> Steps[list[Opened | None]]:
            loaded: list[Opened | None] = []
            for batch, stream in zip(batches, cached, strict=True):
                if (key := batch.stream.encode()) not in found:
                    loaded.append(None)
                elif stored := found.pop(key):
                    loaded.append(
                        (yield from self._refresh(batch.stream, stream, stored, contended))
                    )
                else:
                    loaded.append(Retry.DEFERRED)
                yield
            return loaded

        work = sum(
            len(stored.rows) // 8 + _WORK_TO_OPEN_A_STREAM * (stored.definition is not None)
            for stored in filter(None, found.values())
        )
        return await self._executor.run(refresh_all(), work)

    def _refresh(
        self, stream_id: str, stream: CachedStream | None, stored: Stored, contended: bool
    ) -> Steps[Opened]:
        try:
            if stream and stored.head == stream.head:
                stream.reads_left = max(0, stream.reads_left - 1)
            elif stream is None or stored.definition is not None:
                stream = yield from restore(self._store.address(stream_id), stored)
                stream.reads_left = (
                    _READS_AFTER_CONTENTION if contended else _READS_AFTER_FIRST_LOAD
                )
            elif (yield from catch_up(stream, stored)):
                stream.reads_left = _READS_AFTER_CONTENTION
            else:  # the store has another past than ours, so load it whole on the next attempt
                return Retry.CONFLICT
        except NewerFormatError as error:
            return self._upgrade_grace.refusal(stream_id, error, Head.decode(stored.head).written)
        except DamagedError as error:
            return damaged(stream_id, error)
        return stream

    def _template(self, batch: Batch) -> Template | Outcome:
        """What to create for a batch whose stream does not exist, or else the batch's outcome."""
        if batch.offset:
            return offset_gap(batch.offset, 0)
        if batch.template is None and not batch.rows:
            return Receipt(b"", 0, 0, 0, NO_TIME)
        template = batch.template or _default_template(batch.dim)
        try:
            check_new_stream(batch.stream, template, self._settings)
        except Problem as problem:
            return problem
        return template

    def _create(
        self,
        batches: Sequence[Batch],
        opened: Sequence[Opened | Template],
        refusals: Sequence[Problem | Retry | None],
    ) -> Steps[list[Opened]]:
        """Put a new stream, or the next of the quota's refusals, in place of each template."""
        streams, remaining, history = [], iter(refusals), self._settings.history
        for batch, each in zip(batches, opened, strict=True):
            if isinstance(each, Template):
                address = self._store.address(batch.stream)
                each = next(remaining) or CachedStream.create(address, each, history)
                yield
            streams.append(each)
        return streams


@cache
def _default_template(dim: int) -> Template:
    return Template(sw.Settings(dim=dim))
