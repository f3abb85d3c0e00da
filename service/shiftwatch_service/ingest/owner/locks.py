"""Locks on the streams of an owner."""

import asyncio
from collections.abc import Collection

from shiftwatch_service.errors import unavailable


class StreamLocks:
    """Requests that share a stream run in their order of arrival, and others run side by side."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        # For each stream, the future that its latest request sets when it ends.
        self._latest: dict[str, asyncio.Future[None]] = {}

    def is_held(self, stream: str) -> bool:
        return stream in self._latest

    async def acquire(self, streams: Collection[str]) -> asyncio.Future[None]:
        """Wait for the earlier requests for these streams. Returns what `release` takes."""
        latest = self._latest
        earlier = {latest[stream] for stream in latest.keys() & streams}
        lock = asyncio.get_running_loop().create_future()
        # Queueing for all the streams at once, with no await between, rules out deadlock.
        latest.update(dict.fromkeys(streams, lock))
        try:
            if earlier and (await asyncio.wait(earlier, timeout=self._timeout))[1]:
                raise unavailable("earlier batches for the same stream are still in progress")
        except BaseException:
            self.release(streams, lock)
            raise
        return lock

    def release(self, streams: Collection[str], lock: asyncio.Future[None]) -> None:
        lock.set_result(None)
        latest = self._latest
        for stream in streams:
            if (last := latest.pop(stream, lock)) is not lock:
                latest[stream] = last
