"""The parts of a running worker, and how routes reach them."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from starlette.requests import HTTPConnection

if TYPE_CHECKING:
    from shiftwatch_service.drain import Drain
    from shiftwatch_service.feed import Feed
    from shiftwatch_service.ingest.ingestor import Ingestor
    from shiftwatch_service.settings import ServiceSettings
    from shiftwatch_service.store.catalog import Catalog
    from shiftwatch_service.store.database import Database
    from shiftwatch_service.store.events import EventLog
    from shiftwatch_service.store.streams import StreamStore

log = logging.getLogger(__name__)

_RESTART_SECONDS = 1


@dataclass(frozen=True, slots=True)
class Service:
    settings: ServiceSettings
    database: Database
    streams: StreamStore
    catalog: Catalog
    events: EventLog
    feed: Feed
    ingestor: Ingestor
    drain: Drain


def service_of(connection: HTTPConnection) -> Service:
    """The worker that is serving a request or a WebSocket."""
    service: Service = connection.scope["state"]["service"]
    return service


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
