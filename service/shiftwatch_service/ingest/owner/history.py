"""Giving a stream the past that it lacks, while live points go on arriving.

A new detector learns from the history and then from the stream's own points, and replaces the old
one in a single commit. None of its changes is logged, so no one is notified of the past.
"""

import time
from contextlib import AsyncExitStack
from copy import copy

import numpy as np

from shiftwatch._interface.detection import ExcursionDetector
from shiftwatch_service.errors import damaged, invalid, no_such_stream, unavailable
from shiftwatch_service.ingest.batches import Batch, Event
from shiftwatch_service.ingest.detection.descriptions import as_events
from shiftwatch_service.ingest.detection.executor import INLINE_WORK, Executor
from shiftwatch_service.ingest.detection.feeding import feed
from shiftwatch_service.ingest.detection.open_stream import OpenStream
from shiftwatch_service.ingest.detection.replay import has_moved
from shiftwatch_service.ingest.dispatch.requests import MOVED, Teach
from shiftwatch_service.ingest.owner.draft import Draft, Rewrite
from shiftwatch_service.ingest.selection.ordering import MAX_CLOCK_SKEW
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.packing.heads import Head
from shiftwatch_service.store.records import NO_TIME, Definition, as_table
from shiftwatch_service.store.streams import Snapshot, StreamStore, Wanted


class Relearning:
    """One stream's. Call `learn`, and then `replace` in a round if that returns True."""

    def __init__(self, store: StreamStore, executor: Executor, request: Teach) -> None:
        self._store, self._executor, self._request = store, executor, request
        self.events: list[Event] = []
        self.gained = 0

    async def learn(self, snapshot: Snapshot | None) -> bool:
        """A stream that has already seen as many points as this would give it is left as it is."""
        history = self._request.history
        _check_order(history)
        if snapshot is None:
            raise no_such_stream(history.stream)
        self._head, (self._definition, own) = snapshot.head, await self._read(snapshot)
        if history.dim != (dim := snapshot.head.dim):
            raise invalid("rows", f"the stream has dim {dim}, and these have {history.dim}")
        self._detector = ExcursionDetector(**self._definition.settings)
        self._rows = _merged(history, own, snapshot.head.last_time)
        changes = await self._executor.run(feed(self._detector, self._rows), INLINE_WORK + 1)
        self.events = as_events(history.stream, self._definition, changes)
        return self._detector.count > _points_seen(snapshot.head)

    async def replace(self, draft: Draft, _: AsyncExitStack) -> None:
        [snapshot], detector, dim = draft.snapshots([0]), self._detector, self._head.dim
        if not snapshot.head.status:
            raise no_such_stream(snapshot.stream)
        definition, own = await self._read(snapshot)
        count = snapshot.head.next_offset - self._head.next_offset
        fresh = as_table(own, snapshot.head.dim)[::-1][:count][::-1]
        is_same = definition.incarnation == self._definition.incarnation
        is_same &= definition.settings == self._definition.settings
        if not is_same or len(fresh) != count:
            raise unavailable("the stream kept changing while its history was being learnt")
        later = fresh[fresh[:, 0] > as_table(self._rows, dim)[-1, 0]].tobytes()
        await self._executor.run(feed(detector, later), len(later))
        rows, head = self._rows + later, draft.heads[0]
        table = as_table(rows, dim)
        head["first_offset"], head["next_offset"] = 0, detector.count
        head["last_time"], head["last_value"] = table[-1, :2]
        head["interval"] = table[-1, 0] - table[-2, 0] if len(table) > 1 else 0
        head["missing"], head["points_needed"] = detector.missing, detector.points_needed
        head["written"], head["has_moved"] = time.time(), has_moved(detector, rows)
        fields = self._request.fields | {"unmatched": b""}
        draft.rewrites[0] = Rewrite(checkpoint=True, fields=fields, history=rows)
        draft.set_open(0, OpenStream(definition.encode(), detector))
        self.gained = detector.count - _points_seen(snapshot.head)

    async def _read(self, snapshot: Snapshot) -> tuple[Definition, bytes]:
        wanted = Wanted(snapshot, snapshot.head.first_kept)
        if not (stored := (await self._store.read([wanted], "definition")).get(snapshot.stream)):
            raise copy(MOVED)  # or it has just been rewritten; in both cases the caller asks again
        try:
            return Definition.decode(stored.fields["definition"]), stored.recent().rows
        except DamagedError as error:
            raise damaged(snapshot.stream, error) from None


def _points_seen(head: Head) -> int:
    return head.next_offset - max(head.first_offset, 0)


def _check_order(history: Batch) -> None:
    times = as_table(history.rows, history.dim)[:, 0]
    if (times[1:] <= times[:-1]).any() or times.min(initial=0) == NO_TIME:
        raise invalid("rows", "their times must rise")
    if times.max(initial=0) > time.time_ns() + MAX_CLOCK_SKEW:
        raise invalid("rows", "some are dated in the future; check the clocks")


def _merged(history: Batch, own_rows: bytes, last_time: int) -> bytes:
    """The stream's own points, with those of the history that lie before and after them."""
    past, own = as_table(history.rows, history.dim), as_table(own_rows, history.dim)
    if not len(own):
        return history.rows
    before, after = past[:, 0] < own[:, 0].min(), past[:, 0] > last_time
    return np.concatenate([past[before], own, past[after]]).tobytes()
