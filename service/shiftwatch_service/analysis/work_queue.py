"""A worker's analyses, which run one at a time on a thread apart from ingestion."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from shiftwatch_service.errors import unavailable

Result = TypeVar("Result")

MAX_REQUESTS = 64
# Waiting bodies may hold this share of `max_pending_bytes`. The rest is kept for ingestion.
MEMORY_SHARE = 0.25
_BUSY = "other batch requests are being computed; retry shortly"


class WorkQueue:
    """Runs requests one at a time, and refuses those that would wait too long or hold too much."""

    def __init__(self, max_bytes: int, max_wait_seconds: float = 10) -> None:
        self._max_bytes = max_bytes
        self._max_wait_seconds = max_wait_seconds
        self._running = asyncio.Lock()
        self._sizes: list[int] = []

    async def run(self, job: Callable[[], Result], size: int) -> Result:
        """Run a job that holds `size` bytes, if it is alone or all jobs then fit in `max_bytes`."""
        if len(self._sizes) >= MAX_REQUESTS or (
            self._sizes and sum(self._sizes) + size > self._max_bytes
        ):
            raise unavailable(_BUSY)
        self._sizes.append(size)
        try:
            await self._wait_for_turn()
            try:
                return await asyncio.wrap_future(_start(job))
            finally:
                self._running.release()
        finally:
            self._sizes.remove(size)

    async def _wait_for_turn(self) -> None:
        try:
            async with asyncio.timeout(self._max_wait_seconds):
                await self._running.acquire()
        except TimeoutError:
            raise unavailable(_BUSY) from None


def _start(job: Callable[[], Result]) -> Future[Result]:
    """Run a job on a daemon thread. It stores nothing, so a stop need not wait for it."""
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(job())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="analysis", daemon=True).start()
    return future
