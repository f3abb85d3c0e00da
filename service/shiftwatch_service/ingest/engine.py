"""Committing batches optimistically: on the cached detector, and again if another worker won."""

import asyncio
import random
from collections.abc import Callable, Sequence
from itertools import repeat
from typing import cast

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import unavailable
from shiftwatch_service.ingest.batches import Batch, Outcome, Receipt, Retry
from shiftwatch_service.ingest.cache import StreamCache
from shiftwatch_service.ingest.cached_stream import CachedStream
from shiftwatch_service.ingest.detection import feed_each
from shiftwatch_service.ingest.executor import INLINE_WORK, Executor, Steps
from shiftwatch_service.ingest.opener import Opened, StreamOpener
from shiftwatch_service.ingest.stream_locks import StreamLocks
from shiftwatch_service.ingest.timing import Timing
from shiftwatch_service.ingest.working_memory import batches_that_fit
from shiftwatch_service.store.group_commit import GroupCommitter
from shiftwatch_service.store.records import SINGLE_ROW
from shiftwatch_service.store.streams import StreamStore

_MAX_FAILED_ATTEMPTS = 10  # in a row, in which no batch finished
_BACKOFF_SECONDS = 0.001
# Examining a change in a stream this wide takes tens of milliseconds, and any point may need it.
_MAX_INLINE_DIM = 12


class Engine:
    """Takes batches through the same steps, whether there is one or a whole scrape of them.

    An attempt opens the streams, selects the new points, runs the detectors, advances the heads and
    commits. Each batch comes out of it with a receipt, a refusal or a reason to try again.
    """

    def __init__(self, store: StreamStore, settings: ServiceSettings) -> None:
        self._store = store
        self._timing = Timing(settings)
        self.cache = StreamCache(settings.cache_bytes)
        self.executor = Executor()
        self._locks = StreamLocks(timeout=settings.redis_timeout.total_seconds())
        self._opener = StreamOpener(store, self.executor, settings)
        self._committer = GroupCommitter(store)

    async def run(
        self, batches: Sequence[Batch], on_done: Callable[[Sequence[Batch], list[Outcome]], None]
    ) -> list[Outcome]:
        """Commit or refuse batches for distinct streams, and report them as they finish."""
        ids = [batch.stream for batch in batches]
        lock = await self._locks.acquire(ids)
        try:
            outcomes = await self._attempt(ids, batches, retries=set())
            if Retry in map(type, outcomes):
                return await self._retry(batches, outcomes, on_done)
        finally:
            self._locks.release(ids, lock)
        final = cast("list[Outcome]", outcomes)
        on_done(batches, final)
        return final

    async def _retry(
        self,
        batches: Sequence[Batch],
        outcomes: list[Outcome | Retry],
        on_done: Callable[[Sequence[Batch], list[Outcome]], None],
    ) -> list[Outcome]:
        """Go on after a first attempt, until every batch has its outcome."""
        final: dict[str, Outcome] = {}
        pending, failures = batches, 0
        while True:
            attempted = list(zip(pending, outcomes, strict=True))
            done = [(batch, each) for batch, each in attempted if not isinstance(each, Retry)]
            on_done([batch for batch, _ in done], [outcome for _, outcome in done])
            final |= {batch.stream: outcome for batch, outcome in done}
            pending = [batch for batch in pending if batch.stream not in final]
            if not pending:
                return [final[batch.stream] for batch in batches]
            retries = {each for each in outcomes if isinstance(each, Retry)}
            failures = 0 if done else failures + 1
            if failures == _MAX_FAILED_ATTEMPTS:
                raise unavailable("other workers keep writing to the same stream")
            if failures > 1:
                await asyncio.sleep(random.uniform(0, _BACKOFF_SECONDS * 2**failures))
            outcomes = await self._attempt([batch.stream for batch in pending], pending, retries)

    async def _attempt(
        self, ids: Sequence[str], batches: Sequence[Batch], retries: set[Retry]
    ) -> list[Outcome | Retry]:
        """A failure drops the streams, since their detectors may be ahead of the store."""
        cached = self.cache.take_all(ids)
        if len(ids) > 1 and (count := batches_that_fit(batches, cached)) < len(ids):
            self.cache.put_all({key: each for key, each in zip(ids, cached, strict=True) if each})
            outcomes = await self._attempt(ids[:count], batches[:count], retries)
            return outcomes + [Retry.DEFERRED] * (len(ids) - count)

        distrust = bool(retries) and retries != {Retry.DEFERRED}
        unsure = [at for at, each in enumerate(cached) if distrust or not each or each.reads_left]
        streams = cast("list[Opened]", cached.copy())
        if not unsure:
            outcomes = await self._commit(streams, batches, verified=set())
        else:
            async with self._opener.open(
                [batches[at] for at in unsure],
                [cached[at] for at in unsure],
                contended=Retry.CONFLICT in retries,
            ) as opened:
                for at, stream in zip(unsure, opened, strict=True):
                    streams[at] = stream
                outcomes = await self._commit(streams, batches, verified=set(unsure))
        committed = cast("dict[str, CachedStream]", dict(zip(ids, streams, strict=True)))
        if unsure or set(map(type, outcomes)) != {Receipt}:
            for stream_id, stream, outcome in zip(ids, streams, outcomes, strict=True):
                if not _is_stored(stream, outcome):
                    del committed[stream_id]
        self.cache.put_all(committed, newcomers=[ids[at] for at in unsure if not cached[at]])
        return outcomes

    async def _commit(
        self, streams: Sequence[Opened], batches: Sequence[Batch], verified: set[int]
    ) -> list[Outcome | Retry]:
        """`verified` has the positions of the streams that were just read from the store."""
        timing = self._timing
        timing.refresh()
        outcomes = [
            stream.select(batch, timing) if isinstance(stream, CachedStream) else stream
            for stream, batch in zip(streams, batches, strict=True)
        ]
        changed, receipts = cast("list[CachedStream]", streams), cast("list[Receipt]", outcomes)
        rows = [each.rows if type(each) is Receipt else b"" for each in outcomes]
        if not all(rows):
            verified |= await self._select_out_of_order(streams, batches, outcomes)
            changed, receipts = _separate_writes(streams, outcomes, verified)
            rows = [receipt.rows for receipt in receipts]

        await self._detect(changed, receipts, rows)
        timing.refresh()
        writes = list(map(CachedStream.advance, changed, receipts, repeat(timing)))
        if conflicts := await self._committer.commit(writes):
            return [
                Retry.CONFLICT if batch.stream.encode() in conflicts else outcome
                for batch, outcome in zip(batches, outcomes, strict=True)
            ]
        return outcomes

    async def _select_out_of_order(
        self, streams: Sequence[Opened], batches: Sequence[Batch], outcomes: list[Outcome | Retry]
    ) -> set[int]:
        """Replace the outcomes that need recent times. Returns the positions that this verifies."""
        waiting = {
            at: stream
            for at, stream in enumerate(streams)
            if outcomes[at] is Retry.NEEDS_RECENT_TIMES and isinstance(stream, CachedStream)
        }
        if not waiting:
            return set()
        found = await self._store.recent_times(
            [(stream.address, batches[at].earliest) for at, stream in waiting.items()]
        )

        def select_again() -> Steps[set[int]]:
            verified = set()
            for at, stream in waiting.items():
                outcomes[at] = Retry.UNVERIFIED
                if (recent := found.get(stream.address.id)) and recent.head == stream.head:
                    outcomes[at] = stream.select(batches[at], self._timing, recent)
                    verified.add(at)
                yield
            return verified

        return await self.executor.run(select_again(), sum(batches[at].points for at in waiting))

    async def _detect(
        self, streams: list[CachedStream], receipts: list[Receipt], rows: list[bytes]
    ) -> None:
        """Give each detector its receipt's rows, and put what it finds in the receipts."""
        work = len(rows)
        if sum(map(len, rows)) > SINGLE_ROW.size * len(rows):
            work = sum(
                receipt.accepted * stream.dim + INLINE_WORK * (stream.dim > _MAX_INLINE_DIM)
                for stream, receipt in zip(streams, receipts, strict=True)
            )
        steps = feed_each([stream.detector for stream in streams], rows)
        for at, found in (await self.executor.run(steps, work)).items():
            streams[at].report(receipts[at], found)


def _separate_writes(
    streams: Sequence[Opened], outcomes: list[Outcome | Retry], verified: set[int]
) -> tuple[list[CachedStream], list[Receipt]]:
    """The streams that have something to commit, and their receipts.

    No commit checks the other outcomes, so those that rest on a cached head become retries.
    """
    changed, receipts = [], []
    for at, (stream, outcome) in enumerate(zip(streams, outcomes, strict=True)):
        if not isinstance(stream, CachedStream):
            continue
        if isinstance(outcome, Receipt) and (outcome.accepted or stream.is_redefined):
            changed.append(stream)
            receipts.append(outcome)
        elif at not in verified:
            outcomes[at] = Retry.UNVERIFIED
    return changed, receipts


def _is_stored(stream: Opened, outcome: Outcome | Retry) -> bool:
    """Whether an attempt left a stream that is as the store has it, or had it."""
    return (
        isinstance(stream, CachedStream)
        and not stream.is_redefined
        and outcome is not Retry.CONFLICT
    )
