"""Taking turns at streams within one worker."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager

from shiftwatch_service.errors import unavailable


class StreamLocks:
    """Requests that share a stream run in their order of arrival, and others run side by side.

    This spares work, since a conflict costs a reload. Correctness rests on the commit alone.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._last_in_line: dict[str, asyncio.Future[None]] = {}

    @asynccontextmanager
    async def at(self, streams: Collection[str]) -> AsyncIterator[None]:
        line = self._last_in_line
        ahead = {line[stream] for stream in line.keys() & streams}
        done = asyncio.get_running_loop().create_future()
        # Joining every line at once, with no await between, rules out deadlock.
        line.update(dict.fromkeys(streams, done))
        try:
            if ahead and (await asyncio.wait(ahead, timeout=self._patience))[1]:
                raise unavailable("earlier batches for the same stream are still in progress")
            yield
        finally:
            done.set_result(None)
            for stream in streams:
                if line.get(stream) is done:
                    del line[stream]
