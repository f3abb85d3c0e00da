"""An owner's work between requests: trimming its logs, and opening and closing detectors."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from weakref import WeakSet

import numpy as np

from shiftwatch._interface.compiled import Records
from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.commit import compaction
from shiftwatch_service.ingest.owner.draft import Draft
from shiftwatch_service.ingest.owner.owner import Owner, Prepare
from shiftwatch_service.ingest.owner.partition import Partition
from shiftwatch_service.store.commits import Changes
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.packing.heads import Status

_PAUSE_SECONDS = 0.25
_STREAMS_PER_ROUND = 256
_IDLE_INTERVALS = 10


class Housekeeper:
    def __init__(self, owner: Owner, idle_seconds: float) -> None:
        """A detector is closed after so long without a point, or after ten of its intervals."""
        self._owner, self._table, self._idle_seconds = owner, owner.table, idle_seconds
        self._opened: WeakSet[Partition] = WeakSet()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_PAUSE_SECONDS)
            with suppress(StoreError, Problem):  # the store has logged it, or a lock is busy
                for partition in list(self._owner.held.values()):
                    if compaction.is_worth_a_look(partition):
                        await self.compact(partition)
                await self.open_detectors()

    async def release_memory_forever(self) -> None:
        while True:
            await asyncio.sleep(self._idle_seconds)
            heads, locks = self._table.heads, self._owner.locks
            idle = np.flatnonzero(heads["has_moved"] & self._is_idle(heads, time.time())).tolist()
            self._table.close(slot for slot in idle if not locks.is_held(self._table.ids[slot]))
            for partition in self._owner.held.values():
                oldest = time.time() - self._idle_seconds
                partition.joins = {
                    s: j for s, j in partition.joins.items() if j.used > oldest or locks.is_held(s)
                }

    async def open_detectors(self) -> None:
        """Those in use in the partitions just claimed, so that no request waits for them."""
        for partition in [each for each in self._owner.held.values() if each not in self._opened]:
            self._opened.add(partition)
            slots = self._table.slots_in(partition.number)
            heads = self._table.heads.take(slots)
            is_used = ~self._is_idle(heads, heads["written"].max(initial=0))
            is_wanted = is_used & heads["has_moved"] & (heads["status"] == Status.CURRENT)
            closed = [slot for slot in slots[is_wanted].tolist() if not self._table.open[slot]]
            await self._visit(partition, closed, self._open)

    async def compact(self, partition: Partition) -> None:
        slots = self._table.slots_in(partition.number)
        heads = self._table.heads.take(slots)
        if overdue := slots[compaction.find_overdue(partition, heads)].tolist():
            await self._visit(partition, overdue, _close_pages)
            heads = self._table.heads.take(self._table.slots_in(partition.number))
        if partition.is_held and (count := compaction.count_obsolete(partition, heads)):
            changes = Changes(self._owner.keys, partition.number)
            changes.trim_log(count)
            if not await self._owner.commit([(partition, changes)]):
                del partition.entry_sizes[:count]
                partition.first_entry += count

    def _is_idle(self, heads: Records, now: float) -> np.ndarray:
        allowed = np.maximum(_IDLE_INTERVALS * heads["interval"] / 1e9, self._idle_seconds)
        return np.asarray(now - heads["written"] > allowed)

    async def _visit(self, partition: Partition, slots: Sequence[int], prepare: Prepare) -> None:
        streams = [self._table.ids[slot] for slot in slots]
        for first in range(0, len(streams), _STREAMS_PER_ROUND):
            part = streams[first : first + _STREAMS_PER_ROUND]
            # Waiting for one that is busy would hold up the requests for all the others.
            free = [each for each in part if not self._owner.locks.is_held(each)]
            if partition.is_held and free:
                await self._owner.visit(free, prepare)

    async def _open(self, draft: Draft, _: AsyncExitStack) -> None:
        is_wanted = (draft.heads["status"] == Status.CURRENT) & draft.heads["has_moved"]
        closed = [
            at for at in draft.pending(np.flatnonzero(is_wanted).tolist()) if not draft.open[at]
        ]
        fits = draft.heads["detector_bytes"][closed].cumsum() <= self._table.free_bytes
        if closed := closed[: np.count_nonzero(fits)]:
            await self._owner.writer.opener.open(draft, closed, time.time())


async def _close_pages(draft: Draft, _: AsyncExitStack) -> None:
    for at in draft.pending(np.flatnonzero(draft.heads["page_points"]).tolist()):
        draft.rewrite(at)
