"""Changing streams optimistically: on the cached detector, and again if another worker won."""

import asyncio
import logging
import random
from collections.abc import Callable, Sequence
from typing import TypeVar

import shiftwatch as sw
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import Problem, damaged, unavailable
from shiftwatch_service.ingest.account import Account
from shiftwatch_service.ingest.batches import Scrape, Template
from shiftwatch_service.ingest.cache import StreamCache
from shiftwatch_service.ingest.cached_stream import CachedStream
from shiftwatch_service.ingest.executor import INLINE_WORK, Executor
from shiftwatch_service.ingest.jobs import Append, Job
from shiftwatch_service.ingest.limits import StreamQuota, check_new_stream
from shiftwatch_service.ingest.routine import Routine
from shiftwatch_service.ingest.stream_locks import StreamLocks
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.group_commit import GroupCommitter
from shiftwatch_service.store.streams import Stored, StreamStore

log = logging.getLogger(__name__)

AnyJob = TypeVar("AnyJob", bound=Job)

_MAX_ATTEMPTS = 10
_BACKOFF_SECONDS = 0.001
_WORK_TO_OPEN_A_STREAM = 500  # in values that a detector could take in the same time
# A close look at a larger stream (of a dozen channels) takes tens of milliseconds, and any point
# may call for one.
_INLINE_STREAM_BYTES = 256 * 1024
# A detector cannot be wound back, so a conflict costs a whole reload. A stream that another
# worker writes to is therefore read before each batch, until this many reads in a row find nothing.
_WARINESS = 16
_WARINESS_AFTER_FIRST_LOAD = 2


class Transactor:
    def __init__(self, store: StreamStore, settings: ServiceSettings) -> None:
        self._store = store
        self._settings = settings
        self._cache = StreamCache(settings.cache_bytes)
        self._quota = StreamQuota(store, settings.max_streams)
        self._turns = StreamLocks(patience=settings.redis_timeout.total_seconds())
        self._computer = Executor()
        self._committer = GroupCommitter(store)

    def close(self) -> None:
        self._computer.close()

    def forget(self, stream_id: str) -> None:
        self._cache.take(stream_id)

    async def run(self, jobs: list[AnyJob], on_done: Callable[[list[AnyJob]], None]) -> None:
        """Commit or refuse jobs for distinct streams, and report them as they finish."""
        async with self._turns.at([job.id for job in jobs]):
            for job in jobs:
                job.stream = self._cache.take(job.id)
            await self._settle(jobs, on_done, contended=False)

    async def run_scrape(self, scrape: Scrape, account: Account) -> None:
        """Do the same for a scrape, with jobs only for the points that are out of the routine."""
        async with self._turns.at(scrape.streams):
            cached = self._cache.take_all(scrape.streams)
            routine = Routine(scrape, cached)
            account.enter_receipt(await routine.commit(self._store, self._computer))
            self._cache.put_back(routine.streams)
            others = sorted(routine.left_out + routine.outrun)
            jobs = {position: Append(scrape.batch(position)) for position in others}
            for position in routine.left_out:
                jobs[position].stream = cached[position]
            if jobs:
                await self._settle([*jobs.values()], account.enter, contended=bool(routine.outrun))

    async def _settle(
        self, jobs: list[AnyJob], on_done: Callable[[list[AnyJob]], None], *, contended: bool
    ) -> None:
        unsure = [job for job in jobs if job.stream is None or job.stream.wariness]
        for attempt in range(_MAX_ATTEMPTS):
            await self._load(unsure, contended=contended or attempt > 0)
            done, jobs = await self._attempt(jobs)
            on_done(done)
            if not jobs:
                return
            unsure = jobs
            if attempt:
                await asyncio.sleep(random.uniform(0, _BACKOFF_SECONDS * 2**attempt))
        raise unavailable("other workers keep writing to the same stream")

    async def _load(self, jobs: Sequence[Job], *, contended: bool) -> None:
        """Bring each job's stream up to the stored head."""
        if not jobs:
            return
        known = [
            (job.stream.address, job.stream.head)
            if job.stream
            else (self._store.address(job.id), b"")
            for job in jobs
        ]
        found = await self._store.load(known)

        def refresh(job: Job) -> None:
            job.refusal = None
            self._refresh(job, found.get(job.id.encode()), contended)

        work = sum(
            len(stored.rows) // 8 + _WORK_TO_OPEN_A_STREAM * (stored.definition is not None)
            for stored in found.values()
        )
        await self._computer.for_each(jobs, refresh, work)

    def _refresh(self, job: Job, stored: Stored | None, contended: bool) -> None:
        cached, job.stream, job.checked = job.stream, None, True
        if stored is None:
            return
        try:
            if cached and stored.head == cached.head:
                job.stream, cached.wariness = cached, max(0, cached.wariness - 1)
            elif cached is None or stored.definition is not None:
                job.stream = CachedStream.restore(self._store.address(job.id), stored)
                job.stream.wariness = _WARINESS if contended else _WARINESS_AFTER_FIRST_LOAD
                job.newcomer = cached is None
            elif cached.catch_up(stored):
                job.stream, cached.wariness = cached, _WARINESS
            else:  # the store has another past than ours, so load it whole on the next attempt
                job.checked = False
        except DamagedError as error:
            log.error("A stream cannot be opened", extra={"stream": job.id, "reason": str(error)})
            job.refusal = damaged(job.id, error)

    async def _attempt(self, jobs: list[AnyJob]) -> tuple[list[AnyJob], list[AnyJob]]:
        """Returns the jobs that are done, and those to try again on fresh state."""
        absent: list[Job] = [
            job for job in jobs if job.stream is None and job.checked and not job.refusal
        ]
        if not absent:
            return await self._commit(jobs)
        templates = {job: template for job in absent if (template := self._template(job))}
        async with self._quota.admit(list(templates)) as admitted:

            def create(job: Job) -> None:
                address, history = self._store.address(job.id), self._settings.history
                job.stream = CachedStream.create(address, templates[job], history)
                job.newcomer = True

            await self._computer.for_each(admitted, create, _WORK_TO_OPEN_A_STREAM * len(admitted))
            return await self._commit(jobs)

    def _template(self, job: Job) -> Template | None:
        try:
            if template := job.template():
                check_new_stream(job.id, template, self._settings)
                return template
        except Problem as problem:
            job.refusal = problem
        except sw.InputError as error:
            job.refusal = Problem.from_input_error(error)
        return None

    async def _commit(self, jobs: list[AnyJob]) -> tuple[list[AnyJob], list[AnyJob]]:
        await self._computer.for_each(jobs, _apply, _work_of(jobs))
        conflicts = await self._committer.commit([job.write for job in jobs if job.write])
        done, again = [], []
        for job in jobs:
            if job.write and job.write.address.id in conflicts:
                job.stream = None
                again.append(job)
            elif job.write or job.checked:
                done.append(job)
                if job.stream and not job.stream.is_new:
                    self._cache.put(job.id, job.stream, newcomer=job.newcomer)
            else:  # "duplicate", "gap" and the like are only as good as the state behind them
                again.append(job)
        return done, again


def _work_of(jobs: Sequence[Job]) -> int:
    work = 0
    for job in jobs:
        work += job.work
        if job.stream and job.stream.nbytes > _INLINE_STREAM_BYTES:
            work += INLINE_WORK
    return work


def _apply(job: Job) -> None:
    job.write = None
    if job.stream is None:
        return
    try:
        job.write = job.apply(job.stream)
    except Problem as problem:
        job.refusal = problem
    except sw.InputError as error:
        job.refusal, job.stream = Problem.from_input_error(error), None
