"""Reading and deleting streams from any worker.

A stream's owner has its head and its last points, and the store has the rest.
"""

import asyncio
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import shiftwatch as sw
from shiftwatch._interface.detection import Recollection, recollection_of
from shiftwatch_service.ingest.detection import replay
from shiftwatch_service.ingest.detection.executor import run_to_end
from shiftwatch_service.ingest.dispatch.dispatcher import Dispatcher
from shiftwatch_service.ingest.dispatch.requests import AnyRequest, Delete, FindIdle, Look, Repair
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import DamagedError, NewerFormatError, StoreError
from shiftwatch_service.store.packing.heads import Head
from shiftwatch_service.store.records import Definition
from shiftwatch_service.store.streams import (
    MAX_STREAMS_PER_CALL,
    RecentRows,
    Snapshot,
    Stored,
    StreamStore,
    Wanted,
    wanted_since,
)

_MAX_FAILED_READS = 8  # in a row, in which no stream was read
_BACKOFF_SECONDS = 0.002


class Overview(NamedTuple):
    stream: str
    head: Head
    definition: bytes | None
    last_change: bytes | None


class Streams:
    """Every method raises a StoreError if the store or an owner cannot be reached."""

    def __init__(self, database: Database, dispatcher: Dispatcher) -> None:
        self._database, self._store, self._dispatcher = database, StreamStore(database), dispatcher
        self.count = self._store.count

    @property
    def seconds_available(self) -> float:
        return self._database.outages.seconds_available

    async def heads(self, streams: list[str]) -> dict[str, Head]:
        """Of those that exist, unchecked: an owner that has just been replaced gives old ones."""
        return {each.stream: each.head for each in (await self._call(Look, streams)).values()}

    async def overviews(self, streams: Sequence[str]) -> list[Overview]:
        """Those of the streams that exist, in the same order."""
        found = await self._read(streams, Wanted, "definition", "last_change")
        return [
            Overview(stream, each.wanted.snapshot.head, *each.fields.values())
            for stream in streams
            if (each := found.get(stream))
        ]

    async def recent(
        self, stream: str, offset: int, limit: int
    ) -> tuple[RecentRows, Definition] | None:
        """The last `limit` points, at most, whose index is `offset` or more.

        Raises DamagedError, after starting the stream afresh unless a newer release stored it.
        """

        def want(snapshot: Snapshot) -> Wanted:
            head = snapshot.head
            return Wanted(
                snapshot,
                min(max(offset, head.next_offset - limit, head.first_kept), head.next_offset),
            )

        if not (stored := (await self._read([stream], want, "definition")).get(stream)):
            return None
        try:
            definition = Definition.decode(stored.fields["definition"])
            return stored.recent(), definition
        except NewerFormatError:
            raise
        except DamagedError as error:
            await self._call(Repair, [stream])
            raise DamagedError(f"{error}. It has been started afresh") from None

    async def since(self, times: Mapping[str, int]) -> dict[str, RecentRows]:
        """By id, each stream's last 16 points or more, back to a time in nanoseconds.

        Streams that do not exist are left out. One that proves damaged is started afresh.
        """
        found, wanted = {}, list(times)
        for may_repair in (True, False):
            read = await self._read(wanted, lambda each: wanted_since(each, times[each.stream]))
            wanted = []
            for stream, stored in read.items():
                try:
                    found[stream] = stored.recent()
                except DamagedError:
                    wanted.append(stream)
            if not (wanted and may_repair):
                break
            await self._call(Repair, wanted)
        return found

    async def detector(self, stream: str) -> sw.Detector | None:
        """A copy as of its last point, unless that cannot be opened."""
        found = await self._read([stream], replay.wanted_to_restore, *replay.FIELDS)
        if not (stored := found.get(stream)):
            return None
        try:
            return (await asyncio.to_thread(run_to_end, replay.restore(stored))).stream.detector
        except DamagedError:
            return None

    async def recollections(self, stream: str) -> list[Recollection]:
        """What its detector remembers of each channel."""
        if (detector := await self.detector(stream)) is None:
            return []
        return [recollection_of(detector, channel) for channel in range(detector.settings.dim)]

    async def idle(
        self, partitions: Sequence[int], before: float, after: float = -math.inf
    ) -> dict[str, float]:
        """When each stream was last written, if that was between two Unix times."""
        found = await self._ask(FindIdle(partitions, after, before))
        return {stream: time for each in found.values() for stream, time in each.items()}

    async def delete(self, stream: str) -> bool:
        """Returns whether it existed."""
        return bool(await self.delete_idle({stream: math.inf}))

    async def delete_idle(self, written: Mapping[str, float]) -> int:
        """Delete the streams that have not been written since these times, and return how many."""
        streams, deleted = list(written), 0
        for first in range(0, len(streams), MAX_STREAMS_PER_CALL):
            part = streams[first : first + MAX_STREAMS_PER_CALL]
            deleted += len(await self._call(Delete, part, [written[each] for each in part]))
        return deleted

    async def _read(
        self, streams: Collection[str], want: Callable[[Snapshot], Wanted], *fields: str
    ) -> dict[str, Stored]:
        """A stream that is rewritten between its snapshot and the read is tried again."""
        found: dict[str, Stored] = {}
        waiting, failures = list(dict.fromkeys(streams)), 0
        while waiting:
            part, waiting = waiting[:MAX_STREAMS_PER_CALL], waiting[MAX_STREAMS_PER_CALL:]
            snapshots = (await self._call(Look, part, failures > 0)).values()
            found |= (read := await self._store.read(list(map(want, snapshots)), *fields))
            unread = [each.stream for each in snapshots if each.stream not in read]
            failures, waiting = failures + 1 if unread and not read else 0, unread + waiting
            if failures == _MAX_FAILED_READS:
                await self._call(Repair, unread)
                raise StoreError("the stream kept changing while it was being read")
            if failures:
                await asyncio.sleep(_BACKOFF_SECONDS * 2**failures)
        return found

    async def _call(
        self, kind: Callable[..., AnyRequest], streams: list[str], *rest: object
    ) -> dict[int, Any]:
        return await self._ask(
            kind(list(map(self._database.keys.partition_of, streams)), streams, *rest)
        )

    async def _ask(self, request: AnyRequest) -> dict[int, Any]:
        reply = await self._dispatcher.call(request)
        for refusal in reply.refusals.values():
            if refusal.status >= 500:
                raise StoreError(refusal.detail)
        return reply.results
