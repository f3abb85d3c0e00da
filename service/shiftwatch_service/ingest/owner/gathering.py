"""Giving the small writes that arrive together one round, most of whose cost is fixed."""

import asyncio
from collections.abc import Awaitable, Callable

from shiftwatch_service.ingest.batches import Batch, Receipt
from shiftwatch_service.ingest.detection.executor import INLINE_WORK, MAX_INLINE_DIM
from shiftwatch_service.ingest.dispatch.requests import Reply, Write

# Writes gather while the round before is under way, but not for as long as a slow one takes.
_LONGEST_WAIT_SECONDS = 0.005


class Gatherer:
    def __init__(self, run: Callable[[Write], Awaitable[Reply[Receipt]]]) -> None:
        self._run = run
        self._gathered: list[tuple[Batch, int]] = []  # each with its partition
        self._latest: asyncio.Task[Reply[Receipt]] | None = None

    async def run(self, request: Write) -> Reply[Receipt]:
        """Run a round for a request whose locks are held."""
        batch = request.others.get(0) if len(request.streams) == 1 else None
        if not batch or batch.dim > MAX_INLINE_DIM or batch.points * batch.dim > INLINE_WORK:
            return await self._run(request)
        if not (self._gathered and self._latest):
            self._latest = asyncio.create_task(self._run_after(self._latest))
        at, shared = len(self._gathered), self._latest
        self._gathered.append((batch, request.partitions[0]))
        try:
            reply = await asyncio.shield(shared)
        except asyncio.CancelledError:
            await asyncio.wait([shared])  # the stream must stay locked until then
            raise
        if at in reply.refusals:
            return Reply(refusals={0: reply.refusals[at]})
        return Reply({0: reply.results[at]})

    async def _run_after(self, before: asyncio.Task[Reply[Receipt]] | None) -> Reply[Receipt]:
        if before and not before.done():
            await asyncio.wait([before], timeout=_LONGEST_WAIT_SECONDS)
        batches, partitions = zip(*self._gathered, strict=True)
        self._gathered = []
        return await self._run(Write.of(batches, partitions))
