"""The one thread on which a worker does its batch computations, out of ingestion's way."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from starlette.requests import Request
from starlette.responses import Response

from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.bodies import read_body
from shiftwatch_service.problems import unavailable
from shiftwatch_service.runtime import service_of
from shiftwatch_service.settings import ServiceSettings

Work = Callable[[bytes, ServiceSettings], object]

MAX_REQUESTS = 64
# Waiting bodies may hold this share of `max_pending_bytes`. The rest is kept for ingestion.
_MEMORY_SHARE = 0.25
_BUSY = "other batch requests are being computed; retry shortly"


class Bench:
    """Runs requests one at a time, and refuses those that would wait too long or hold too much."""

    def __init__(self, patience_seconds: float = 10) -> None:
        self._patience_seconds = patience_seconds
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="batch")
        self._sizes: list[int] = []

    async def answer(self, request: Request, work: Work) -> Response:
        """Read the body, and reply with what `work` makes of it."""
        settings = service_of(request).settings
        body = await read_body(request)
        room = int(_MEMORY_SHARE * settings.max_pending_bytes)
        return await self.run(lambda: json_reply(work(body, settings)), len(body), room)

    async def run(self, job: Callable[[], Response], size: int, room: int) -> Response:
        """Run a job that holds `size` bytes, if it is alone or all jobs then fit in `room`."""
        if len(self._sizes) >= MAX_REQUESTS or (self._sizes and sum(self._sizes) + size > room):
            raise unavailable(_BUSY)
        self._sizes.append(size)
        try:
            queued = self._thread.submit(job)
            outcome = asyncio.wrap_future(queued)
            await asyncio.wait([outcome], timeout=self._patience_seconds)
            if queued.cancel():  # This succeeds only if it has not started.
                raise unavailable(_BUSY)
            return await outcome
        finally:
            self._sizes.remove(size)
