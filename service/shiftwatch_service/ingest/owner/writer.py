"""Taking a round of batches through selection and detection to its commit."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from functools import cache
from typing import Protocol, cast

import numpy as np

import shiftwatch as sw
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Receipt, Template, is_from_template, replica_in
from shiftwatch_service.ingest.commit.blocks import is_checkpoint_due
from shiftwatch_service.ingest.default_calendar import DefaultCalendar
from shiftwatch_service.ingest.detection.executor import (
    INLINE_WORK,
    MAX_INLINE_DIM,
    Executor,
    Steps,
)
from shiftwatch_service.ingest.detection.feeding import feed_each
from shiftwatch_service.ingest.detection.open_stream import OpenStream
from shiftwatch_service.ingest.dispatch.requests import DEFERRED, NEEDS_TEMPLATE
from shiftwatch_service.ingest.owner.draft import Draft
from shiftwatch_service.ingest.owner.opener import Opener
from shiftwatch_service.ingest.selection.admission import StreamQuota, check_new_stream
from shiftwatch_service.ingest.selection.deduplication import offset_gap
from shiftwatch_service.ingest.selection.points import find_doubtful, is_standby, note_moves, select
from shiftwatch_service.ingest.selection.timing import Timing
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.packing.heads import Status
from shiftwatch_service.store.records import RecentTimes
from shiftwatch_service.store.streams import StreamStore, wanted_since

# So many rounds at a time may hold detectors that the cache does not count yet.
_ROUNDS_THAT_OPEN = 4


class Merger(Protocol):
    """It turns the batches that have members into batches of rows."""

    async def merge(self, draft: Draft) -> None: ...

    def save(self, draft: Draft) -> None:
        """Add what still waits to the round's changes, now that its refusals are known."""


class Writer:
    def __init__(
        self,
        database: Database,
        executor: Executor,
        merger: Merger,
        make_room: Callable[[int], Awaitable[int]],
        settings: ServiceSettings,
    ) -> None:
        self.timing, self.opener = Timing(settings), Opener(database, executor, settings)
        self._store, self._executor, self._merger = StreamStore(database), executor, merger
        self._quota = StreamQuota(self._store, settings.max_streams, make_room)
        self._settings, self._opening = settings, asyncio.Semaphore(_ROUNDS_THAT_OPEN)
        self.follow_calendar(settings)

    def follow_calendar(self, settings: ServiceSettings) -> None:
        """Each stream takes it up with its next point."""
        self._calendar = DefaultCalendar(settings.timezone, settings.holidays)

    async def prepare(self, draft: Draft, until_committed: AsyncExitStack) -> None:
        self.timing.refresh()
        await self._merger.merge(draft)
        is_unready = draft.heads["status"] != Status.CURRENT
        if unready := draft.pending(np.flatnonzero(is_unready).tolist()):
            await self._create_or_convert(draft, unready, until_committed)
        retemplated = await self._select(draft)
        note_moves(draft.heads, *draft.words())
        heads, points = draft.heads, draft.points()
        needs_detector = (points > 0) & (heads["has_moved"] | is_checkpoint_due(heads, points))
        needs_detector[retemplated] = True
        if closed := [at for at in np.flatnonzero(needs_detector).tolist() if not draft.open[at]]:
            if len(closed) > 1:  # a lone batch may take long, and holds only one
                await until_committed.enter_async_context(self._opening)
            await self.opener.open(draft, closed, self.timing.now)
        for at in draft.pending(retemplated):
            _follow_template(draft, at, self._calendar)
        self._merger.save(draft)
        is_wide = bool(heads["dim"].max() > MAX_INLINE_DIM)
        await self._executor.run(_detect(draft), int(points @ heads["dim"]) + INLINE_WORK * is_wide)

    async def _create_or_convert(
        self, draft: Draft, positions: list[int], until_committed: AsyncExitStack
    ) -> None:
        is_absent = draft.heads["status"] == Status.ABSENT
        new = {
            at: found for at in positions if is_absent[at] and (found := self._template(draft, at))
        }
        if new:
            refusals = await until_committed.enter_async_context(self._quota.admit(len(new)))
            for (at, template), refusal in zip(new.items(), refusals, strict=True):
                if refusal:
                    draft.refuse(at, refusal)
                else:
                    self.opener.create(draft, at, template, self._calendar, self.timing.now)
        if old := [at for at in positions if not is_absent[at]]:
            await self.opener.open(draft, old, self.timing.now)

    def _template(self, draft: Draft, at: int) -> Template | None:
        """What to create for a batch whose stream does not exist, if anything."""
        batch = draft.batch(at)
        try:
            if batch.offset:
                raise offset_gap(batch.offset, 0)
            if batch.template is None and batch.digest:
                draft.refuse(at, NEEDS_TEMPLATE)
            elif batch.template or batch.rows:
                template = batch.template or _default_template(batch.dim)
                check_new_stream(batch.stream, template, self._settings)
                return template
        except Problem as problem:
            draft.refuse(at, problem)
        return None

    async def _select(self, draft: Draft) -> list[int]:
        """Leave the new points in the rows. Returns the streams that have a template to take up."""
        offers = draft.digests ^ self._calendar.digest, draft.dims, *draft.words()
        doubtful = find_doubtful(draft.heads, *offers, self.timing.horizon).tolist()
        positions = draft.pending({*doubtful, *draft.batches.keys() - draft.reply.results.keys()})
        if waiting := [at for at in positions if not self._select_one(draft, at, None)]:
            snapshots = zip(draft.snapshots(waiting), waiting, strict=True)
            found = await self._store.read(
                [wanted_since(e, draft.batch(at).earliest) for e, at in snapshots]
            )

            def select_again() -> Steps[list[int]]:
                damaged = []
                for at in waiting:
                    try:
                        if stored := found.get(draft.ids[at]):
                            self._select_one(draft, at, stored.recent().times())
                        else:
                            draft.refuse(at, DEFERRED)
                    except DamagedError:
                        damaged.append(at)
                    yield
                return damaged

            work = sum(draft.batch(at).points for at in waiting)
            if damaged := await self._executor.run(select_again(), work):
                await self.opener.open(draft, damaged, self.timing.now, whole=True)
                for at in draft.pending(damaged):
                    draft.refuse(at, DEFERRED)
        return [
            at for at in draft.pending(positions) if _has_new_template(draft, at, self._calendar)
        ]

    def _select_one(self, draft: Draft, at: int, recent: RecentTimes | None) -> bool:
        """Returns False if it needs the stream's recent times."""
        head, batch = draft.heads[at], draft.batch(at)
        receipt = draft.reply.results.setdefault(at, Receipt())
        receipt.created = bool(draft.before["status"][at] == Status.ABSENT and head["status"])
        if head["status"] == Status.ABSENT:
            return True
        stored = head["first_offset"], head["last_time"], head["sum_start"]
        try:
            if (selected := select(head, batch, self.timing, recent)) is None:
                return False
        except Problem as problem:
            draft.refuse(at, problem)
            return True
        draft.rows[at], receipt.duplicates, receipt.skipped, _ = selected
        if stored != (head["first_offset"], head["last_time"], head["sum_start"]):
            draft.rewrite(at)  # a record of the log cannot change these
        if stored[0] != head["first_offset"]:
            draft.open[at] = None  # its detector must count from there
        return True


def _has_new_template(draft: Draft, at: int, calendar: DefaultCalendar) -> bool:
    """A batch that brings only the digest of a new one is refused."""
    head, batch = draft.heads[at], draft.batch(at)
    is_configuration = batch.template and batch.template.configuration
    if draft.before["status"][at] == Status.ABSENT:
        return False
    if not is_configuration and batch.digest ^ calendar.digest == head["digest"]:
        return False
    if not batch.digest:  # a stream that no rule feeds follows the calendar alone
        return bool(draft.rows[at]) and not is_from_template(int(head["digest"]))
    if is_standby(head, batch) and not draft.rows[at]:
        return False
    if batch.template is None:
        draft.refuse(at, NEEDS_TEMPLATE)
    return batch.template is not None


def _follow_template(draft: Draft, at: int, calendar: DefaultCalendar) -> None:
    batch, stream, head = draft.batch(at), draft.open[at], draft.heads[at]
    if not stream:
        return
    template = calendar.added_to(batch.template or _default_template(batch.dim))
    settings = stream.detector.settings
    try:
        definition = stream.follow(template)
    except (Problem, sw.InputError) as error:
        draft.refuse(at, error if isinstance(error, Problem) else Problem.from_input_error(error))
        return
    if not template.configuration:
        head["digest"] = batch.digest ^ calendar.digest
        head["replica"] = replica_in(batch.digest) or head["replica"]
        draft.rewrite(at)
    if definition:
        rewrite = draft.rewrite(at)
        rewrite.definition = definition
        # Or a replay would apply the new settings to the points before.
        rewrite.checkpoint |= stream.detector.settings != settings
        draft.set_open(at, stream.measured_again())


def _detect(draft: Draft) -> Steps[None]:
    """Give each detector that is open its rows, and describe what it finds."""
    dims = draft.heads["dim"]
    is_open = np.frombuffer(bytes(map(bool, draft.open)), np.bool_)
    for dim in set(dims[is_open].tolist()):
        positions = np.flatnonzero(is_open & (dims == dim)).tolist()
        streams = cast("list[OpenStream]", [draft.open[at] for at in positions])
        rows = [draft.rows[at] for at in positions]
        found = yield from feed_each([each.detector for each in streams], rows, dim)
        for number, changes in found.items():
            at = positions[number]
            draft.add_findings(at, *streams[number].describe(draft.ids[at], changes))
            yield


@cache
def _default_template(dim: int) -> Template:
    return Template(sw.Settings(dim=dim))
