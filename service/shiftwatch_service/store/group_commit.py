"""Sending the writes of requests that are ready at the same moment to Redis in one call."""

import asyncio
from collections.abc import Sequence
from itertools import filterfalse

from shiftwatch_service.store.streams import MAX_STREAMS_PER_CALL, ShortWrite, StreamStore, Write

# Close a group commit at this size: larger groups only add latency.
_MAX_GROUP_BYTES = 64 * 1024
# A request with more writes than this gains nothing from sharing a call.
_MAX_WRITES_TO_GROUP = MAX_STREAMS_PER_CALL // 4


class _Group:
    """Writes to distinct streams, and a future for each request that waits for their conflicts."""

    def __init__(self) -> None:
        self.writes: dict[bytes, Write | ShortWrite] = {}
        self.row_bytes = 0
        self.waiters: list[asyncio.Future[set[bytes]]] = []

    def has_room_for(self, writes: dict[bytes, Write | ShortWrite]) -> bool:
        return (
            self.row_bytes < _MAX_GROUP_BYTES
            and len(self.writes) + len(writes) <= MAX_STREAMS_PER_CALL
            and self.writes.keys().isdisjoint(writes)
        )


class GroupCommitter:
    """A group is whatever one turn of the event loop brings, so no write is delayed."""

    def __init__(self, store: StreamStore) -> None:
        self._store = store
        self._open: _Group | None = None
        self._sending: set[asyncio.Task[None]] = set()

    async def commit(self, writes: Sequence[Write | ShortWrite]) -> set[bytes]:
        """Do as `StreamStore.commit`."""
        # In a cluster, one node's failure must not fail requests that only need the others.
        if not writes or len(writes) > _MAX_WRITES_TO_GROUP or self._store.is_clustered:
            return await self._store.commit(writes)
        by_id = {(each[0] if isinstance(each, tuple) else each.address).id: each for each in writes}
        group = self._open
        if group is None or not group.has_room_for(by_id):
            group = self._open = _Group()
            self._sending.add(task := asyncio.create_task(self._send(group)))
            task.add_done_callback(self._sending.discard)
        group.writes |= by_id
        for write in writes:
            group.row_bytes += 0 if isinstance(write, tuple) else len(write.points)
        group.waiters.append(waiter := asyncio.get_running_loop().create_future())
        conflicts: set[bytes] = await waiter
        return conflicts.intersection(by_id)

    async def _send(self, group: _Group) -> None:
        if self._open is group:
            self._open = None
        try:
            conflicts = await self._store.commit(list(group.writes.values()))
        except Exception as error:
            for waiter in filterfalse(asyncio.Future.cancelled, group.waiters):
                waiter.set_exception(error)
        else:
            for waiter in filterfalse(asyncio.Future.cancelled, group.waiters):
                waiter.set_result(conflicts)
