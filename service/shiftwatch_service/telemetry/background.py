"""Background tasks, whose failures are logged."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

log = logging.getLogger(__name__)

_RESTART_SECONDS = 1


@asynccontextmanager
async def background(name: str, work: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
    """Run `work()` for the length of the block, starting it again whenever it fails."""

    async def supervise() -> None:
        while True:
            try:
                return await work()
            except Exception:
                log.exception("A background task failed and will restart", extra={"task": name})
                await asyncio.sleep(_RESTART_SECONDS)

    task = asyncio.create_task(supervise(), name=name)
    try:
        yield
    finally:
        # Before Python 3.12, `wait_for` inside the Redis client can swallow a cancellation.
        while task.cancel():
            await asyncio.wait([task], timeout=_RESTART_SECONDS)
