"""Following the event log as it grows."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress

from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.events import Cursor, Entry, EventLog

_POLL_SECONDS = 0.2
_HEARTBEAT_SECONDS = 15
_RETRY_SECONDS = 1
_PAGE = 200


class Feed:
    """One task watches the end of the log for all of a worker's followers.

    Followers read from their own cursors, at their own pace, so nothing queues for a slow one.
    The task polls, since a blocking read cannot span the partitions of a cluster.
    """

    def __init__(self, events: EventLog, stopping: asyncio.Event) -> None:
        self._events = events
        self._stopping = stopping
        self._followers = 0
        self._news = asyncio.Event()

    async def watch(self) -> None:
        end = None
        while not self._stopping.is_set():
            with suppress(StoreError):
                if self._followers and (newest := await self._events.end()) != end:
                    end = newest
                    self._wake()
            await asyncio.sleep(_POLL_SECONDS)
        self._wake()

    async def now(self) -> Cursor:
        """The end of the log, or, while the store is down, the present time."""
        try:
            return await self._events.end()
        except StoreError:
            return self._events.cursor_at(time.time_ns() // 1_000_000)

    async def follow(self, cursor: Cursor, stream: str | None) -> AsyncIterator[list[Entry]]:
        """Yield pages of events until the service stops, and empty ones in quiet times."""
        self._followers += 1
        try:
            while not self._stopping.is_set():
                news, timeout = self._news, _HEARTBEAT_SECONDS
                try:
                    page = await self._events.read(cursor, _PAGE, stream)
                except StoreError:
                    page, timeout = [], _RETRY_SECONDS
                if page:
                    cursor = cursor.past(*page)
                    yield page
                if len(page) < _PAGE and not await _happens(news, timeout):
                    yield []
        finally:
            self._followers -= 1

    def _wake(self) -> None:
        self._news.set()
        self._news = asyncio.Event()


async def _happens(event: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
