"""Serving the requests for the partitions that this worker owns."""

import asyncio
import math
import random
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import unavailable
from shiftwatch_service.ingest.batches import Receipt
from shiftwatch_service.ingest.commit.committer import Committer
from shiftwatch_service.ingest.commit.publishing import abandon, commit_round
from shiftwatch_service.ingest.detection.executor import Executor
from shiftwatch_service.ingest.dispatch import requests
from shiftwatch_service.ingest.dispatch.requests import DEFERRED, MOVED, Reply, Write
from shiftwatch_service.ingest.owner.draft import Draft
from shiftwatch_service.ingest.owner.gathering import Gatherer
from shiftwatch_service.ingest.owner.history import Relearning
from shiftwatch_service.ingest.owner.loading import load_partition
from shiftwatch_service.ingest.owner.locks import StreamLocks
from shiftwatch_service.ingest.owner.partition import Partition
from shiftwatch_service.ingest.owner.table import NO_SLOT, StreamTable
from shiftwatch_service.ingest.owner.writer import Merger, Writer
from shiftwatch_service.store.commits import Changes
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.packing.heads import Head, Status
from shiftwatch_service.store.partitions import StoredPartition, Version
from shiftwatch_service.store.streams import Snapshot, StreamStore

# What a round does before its commit. The stack is closed after that.
Prepare: TypeAlias = Callable[[Draft, AsyncExitStack], Awaitable[None]]

_MAX_FAILED_ATTEMPTS = 10  # in a row, in which no batch finished
_BACKOFF_SECONDS = 0.001


class Owner:
    """One worker's part of the streams.

    Attributes:
        held: The partitions that it owns, as far as it knows.
    """

    def __init__(
        self,
        database: Database,
        merger: Merger,
        make_room: Callable[[int], Awaitable[int]],
        merge_signals: Callable[[requests.Merge], Awaitable[Reply[None]]],
        settings: ServiceSettings,
    ) -> None:
        self.held: dict[int, Partition] = {}
        self.keys, self.table = database.keys, StreamTable(settings.cache_bytes)
        self.executor, self.locks = Executor(), StreamLocks(database.timeout)
        self.writer = Writer(database, self.executor, merger, make_room, settings)
        self._committer = Committer(database, self.lose)
        self._gatherer = Gatherer(partial(self._run, self.writer.prepare))
        self._store, self._merge_signals = StreamStore(database), merge_signals

    async def close(self) -> None:
        self.executor.close()
        await self._committer.close()

    async def take(self, number: int, version: Version, stored: StoredPartition) -> None:
        partition = Partition(number, version, map(len, stored.log))
        await load_partition(number, stored, self.table, self.writer.timing.long_pause)
        self.held[number] = partition

    def lose(self, partition: Partition) -> None:
        """Its streams stay until `forget`, so that their detectors can serve a new claim."""
        partition.is_held = False
        if self.held.get(partition.number) is partition:
            del self.held[partition.number]

    def forget(self, number: int) -> None:
        if number not in self.held:
            self.table.remove(self.table.slots_in(number).tolist())

    async def serve(self, request: requests.AnyRequest) -> Reply[Any]:
        match request:
            case Write():
                return await self._write(request, self._gatherer.run)
            case requests.Merge():
                return await self._merge_signals(request)
            case requests.Look():
                return await self._look(request)
            case requests.Delete():
                return await self._delete(request)
            case requests.Repair():
                return Reply(refusals=(await self.visit(request.streams, self._repair)).refusals)
            case requests.Teach():
                return await self._teach(request)
            case requests.FindIdle():
                return self._find_idle(request)

    async def visit(self, streams: Sequence[str], prepare: Prepare) -> Reply[Receipt]:
        """Run rounds that bring these streams no points."""
        partitions, count = list(map(self.keys.partition_of, streams)), len(streams)
        request = Write(partitions, streams, [b""] * count, [0] * count)
        return await self._write(request, partial(self._run, prepare))

    async def _write(
        self, request: Write, run: Callable[[Write], Awaitable[Reply[Receipt]]]
    ) -> Reply[Receipt]:
        """Run rounds, until no batch is deferred."""
        lock = await self.locks.acquire(request.streams)
        try:
            reply, last_deferred, failures = await run(request), math.inf, 0
            while deferred := reply.pop_refused(DEFERRED):
                failures = 0 if len(deferred) < last_deferred else failures + 1
                last_deferred = len(deferred)
                if failures == _MAX_FAILED_ATTEMPTS:  # the store is not as the table has it
                    for number in {request.partitions[at] for at in deferred} & self.held.keys():
                        self.lose(self.held[number])
                    reply.refusals |= dict.fromkeys(deferred, unavailable(DEFERRED.detail))
                    break
                await asyncio.sleep(failures and random.uniform(0, _BACKOFF_SECONDS * 2**failures))
                reply.take_in(await run(request.part(deferred)), deferred)
            return reply
        finally:
            self.locks.release(request.streams, lock)

    async def commit(self, changes: Sequence[tuple[Partition, Changes]]) -> dict[int, Any]:
        """Commit changes that concern no stream. Returns the failures, by partition."""
        return await self._committer.commit(changes, when_full=True)

    async def _run(self, prepare: Prepare, request: Write) -> Reply[Receipt]:
        draft = Draft(request, self.table, self.held, self.keys)
        if not draft.partitions:
            return draft.reply
        try:
            async with AsyncExitStack() as until_committed:
                await prepare(draft, until_committed)
                await commit_round(
                    draft, self.table, self._committer, self.writer.timing, self.lose
                )
        except BaseException:
            abandon(draft, self.table, list(range(len(draft.ids))))
            raise
        return draft.reply

    async def _look(self, request: requests.Look) -> Reply[Snapshot]:
        """A reader checks a snapshot against the store, but cannot check that there is none."""
        failures = {}
        if request.verify or NO_SLOT in self.table.find(request.streams):
            own = [self.held[each] for each in self.held.keys() & request.partitions]
            failures = await self.commit([(each, Changes(self.keys, each.number)) for each in own])
        reply, slots = Reply[Snapshot](), self.table.find(request.streams)
        heads = Head.of_each(self.table.heads.take(slots))
        for at, (stream, number) in enumerate(
            zip(request.streams, request.partitions, strict=True)
        ):
            if number in failures or number not in self.held:
                reply.refusals[at] = failures.get(number, MOVED)
            elif slots[at] != NO_SLOT:
                epoch, page = self.held[number].version.epoch, bytes(self.table.pages[slots[at]])
                reply.results[at] = Snapshot(stream, epoch, heads[at], page)
        return reply

    async def _delete(self, request: requests.Delete) -> Reply[bool]:
        # A stream that is being written is not idle, and its writer may be waiting for the room.
        positions = [
            at
            for at, stream in enumerate(request.streams)
            if request.idle_since[at] == math.inf or not self.locks.is_held(stream)
        ]
        part, deleted = request.part(positions), set[str]()

        async def prepare(draft: Draft, _: AsyncExitStack) -> None:
            is_idle = draft.heads["written"] <= np.array(part.idle_since)
            for at in draft.pending(
                np.flatnonzero(is_idle & (draft.heads["status"] != Status.ABSENT)).tolist()
            ):
                draft.delete(at)
                deleted.add(draft.ids[at])

        refusals, reply = (await self.visit(part.streams, prepare)).refusals, Reply[bool]()
        results = {
            at: True
            for at, each in enumerate(part.streams)
            if each in deleted and at not in refusals
        }
        reply.take_in(Reply(results, refusals), positions)
        return reply

    async def _repair(self, draft: Draft, _: AsyncExitStack) -> None:
        existing = draft.pending(np.flatnonzero(draft.heads["status"]).tolist())
        if existing:
            await self.writer.opener.open(draft, existing, time.time(), whole=True)

    async def _teach(self, request: requests.Teach) -> Reply[requests.Learnt]:
        """The stream is locked only for the points that came while its history was being learnt."""
        streams = [request.history.stream]
        looked = await self._look(requests.Look(request.partitions, streams))
        if looked.refusals:
            return Reply(refusals=looked.refusals)
        relearning = Relearning(self._store, self.executor, request)
        is_gain = await relearning.learn(looked.results.get(0))
        if is_gain and (refusals := (await self.visit(streams, relearning.replace)).refusals):
            return Reply(refusals=refusals)
        return Reply({0: requests.Learnt(relearning.events, relearning.gained)})

    def _find_idle(self, request: requests.FindIdle) -> Reply[dict[str, float]]:
        reply, table = Reply[dict[str, float]](), self.table
        written = table.heads["written"]
        is_known = np.isin(table.heads["status"], [Status.CURRENT, Status.OLD])
        idle = np.flatnonzero(is_known & (request.after <= written) & (written < request.before))
        for at, number in enumerate(request.partitions):
            if number in self.held:
                own = idle[table.heads["partition"][idle] == number].tolist()
                reply.results[at] = {table.ids[slot]: written.item(slot) for slot in own}
            else:
                reply.refusals[at] = MOVED
        return reply
