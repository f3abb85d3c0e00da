"""Storing the workloads that have news, and writing their signals' points.

A signal is a stream like any other, and lies in another partition. So its points are first stored
with its workload's state, and then written. One flush runs at a time, which keeps them in order.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from shiftwatch_service.config.rules import Rule
from shiftwatch_service.errors import UNAVAILABLE, Problem
from shiftwatch_service.ingest.batches import Batch, Receipt, Template
from shiftwatch_service.ingest.dispatch.requests import MOVED, Reply, Write
from shiftwatch_service.ingest.owner.owner import Owner
from shiftwatch_service.ingest.owner.partition import Partition
from shiftwatch_service.ingest.signals.workload import OpenWorkload
from shiftwatch_service.store.commits import Changes
from shiftwatch_service.store.errors import StoreError

WriteSignals = Callable[[Write, Callable[[int], Template]], Awaitable[Reply[Receipt]]]

# Most of a flush's cost is fixed, so under load the workloads of this many seconds share one.
_PAUSE_SECONDS = 0.2


class _Rows(NamedTuple):
    merger: str
    stream: str
    template: Template
    rows: bytes


class Flusher:
    """Its `waiting` has the workloads with news, by the ids of their mergers."""

    def __init__(self, owner: Owner, write: WriteSignals, rules: Sequence[Rule]) -> None:
        self.waiting: dict[str, tuple[Partition, OpenWorkload]] = {}
        self.rules, self._owner, self._write = rules, owner, write
        self._lock, self._flushed = asyncio.Lock(), 0.0

    @property
    def is_due(self) -> bool:
        return bool(self.waiting) and abs(time.time() - self._flushed) >= _PAUSE_SECONDS

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_PAUSE_SECONDS)
            if self.is_due:
                await self.flush_quietly()

    async def flush_quietly(self) -> None:
        with suppress(StoreError, Problem):  # the store has logged it
            await self.flush()

    async def flush(self) -> dict[str, Problem]:
        """Returns the failures, by merger. Those go on waiting, unless their partition is lost."""
        async with self._lock:
            taken = {name: each for name, each in self.waiting.items() if not each[1].is_busy}
            self.waiting = {name: each for name, each in self.waiting.items() if name not in taken}
            self._flushed, again = time.time(), set(taken)
            try:
                failures = await self._store(taken) if taken else {}
                again = {name for name, why in failures.items() if why.code != MOVED.code}
                return failures
            finally:
                self.waiting = {name: taken[name] for name in again} | self.waiting

    async def _store(self, taken: dict[str, tuple[Partition, OpenWorkload]]) -> dict[str, Problem]:
        """Requests may add to the workloads meanwhile."""
        changes = {own: Changes(self._owner.keys, own.number) for own, _ in taken.values()}
        savings = {name: each.save(name, changes[own]) for name, (own, each) in taken.items()}
        counts = {name: len(each.state.unwritten) for name, (_, each) in taken.items()}
        found = [_Rows(name, *own) for name in taken for own in taken[name][1].rows(self.rules)]
        refused = await self._owner.commit(list(changes.items()))
        failures = {
            name: refused[e.number] for name, (e, _) in taken.items() if e.number in refused
        }
        for name in taken.keys() - failures.keys():
            taken[name][1].note_saved(savings[name])
        failures |= await self._write_rows([each for each in found if each.merger not in failures])
        for name in taken.keys() - failures.keys():
            del taken[name][1].state.unwritten[: counts[name]]
        return failures

    async def _write_rows(self, found: list[_Rows]) -> dict[str, Problem]:
        """Points that a stream refuses for good, as at the limit of streams, are dropped."""
        if not found:
            return {}
        wide = {
            at: Batch(stream, rows, dim=template.settings.dim, digest=template.digest)
            for at, (_, stream, template, rows) in enumerate(found)
            if template.settings.dim > 1
        }
        request = Write(
            [self._owner.keys.partition_of(each.stream) for each in found],
            [each.stream for each in found],
            [b"" if at in wide else each.rows for at, each in enumerate(found)],
            [each.template.digest for each in found],
            wide,
        )
        refusals = (await self._write(request, lambda at: found[at].template)).refusals
        return {found[at].merger: why for at, why in refusals.items() if why.code == UNAVAILABLE}
