"""The one thread on which a worker does its analyses, apart from ingestion."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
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
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="batch")
        self._sizes: list[int] = []

    async def run(self, job: Callable[[], Result], size: int) -> Result:
        """Run a job that holds `size` bytes, if it is alone or all jobs then fit in `max_bytes`."""
        if len(self._sizes) >= MAX_REQUESTS or (
            self._sizes and sum(self._sizes) + size > self._max_bytes
        ):
            raise unavailable(_BUSY)
        self._sizes.append(size)
        try:
            queued = self._thread.submit(job)
            outcome = asyncio.wrap_future(queued)
            await asyncio.wait([outcome], timeout=self._max_wait_seconds)
            if queued.cancel():  # This succeeds only if it has not started.
                raise unavailable(_BUSY)
            return await outcome
        finally:
            self._sizes.remove(size)
