"""One worker: uvicorn, serving the application on a socket that it is given."""

import asyncio
import gc
import logging
import os
import socket
from functools import partial

import uvicorn
from starlette.types import ASGIApp

from shiftwatch_service.api.drain import REQUESTS_SHARE
from shiftwatch_service.app import create_app
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.server.allocator import release_free_memory_forever, use_one_heap
from shiftwatch_service.server.hangups import handle_hangups, ignore_hangups
from shiftwatch_service.server.http_protocol import BoundedHttpProtocol
from shiftwatch_service.server.reloading import Reloader
from shiftwatch_service.server.websocket_protocol import BudgetedWebSocketProtocol
from shiftwatch_service.telemetry import metrics
from shiftwatch_service.telemetry.background import background

log = logging.getLogger(__name__)

# Longer than the usual scrape interval, so that senders keep their connection.
_KEEP_ALIVE_SECONDS = 75
# Cached detectors are many, long-lived and free of cycles. At Python's default thresholds the
# collector would walk all of them again and again.
_GC_THRESHOLDS = (50_000, 20, 100)


def run_worker(reloader: Reloader, listener: socket.socket) -> None:
    settings = reloader.settings
    use_one_heap()
    _Server(server_config(create_app(settings), settings), reloader).run([listener])


def server_config(app: ASGIApp, settings: ServiceSettings) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        http=BoundedHttpProtocol,
        ws=BudgetedWebSocketProtocol,
        lifespan="on",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        # A message somewhat past the limit gets an error reply. One past this closes the socket.
        ws_max_size=2 * settings.max_body_bytes,
        ws_ping_timeout=settings.client_timeout.total_seconds(),
        # One read of compressed messages could unpack to a thousand times its size.
        ws_per_message_deflate=False,
    )


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, reloader: Reloader) -> None:
        super().__init__(config)
        self._reloader, self._settings = reloader, reloader.settings

    async def main_loop(self) -> None:
        asked, loop = asyncio.Event(), asyncio.get_running_loop()
        handle_hangups(lambda *_: loop.call_soon_threadsafe(asked.set))
        try:
            async with (
                background("reload", partial(self._reload_when, asked)),
                background("allocator", release_free_memory_forever),
            ):
                await super().main_loop()
        finally:
            ignore_hangups()

    async def _reload_when(self, asked: asyncio.Event) -> None:
        while await asked.wait():
            asked.clear()
            is_accepted = self._reloader.reload()
            if is_accepted:
                await self.lifespan.state["reload"](self._reloader.settings)
                log.info("Reloaded the rules and sinks", extra={"pid": os.getpid()})
            metrics.RELOADS.labels("accepted" if is_accepted else "refused").inc()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        gc.freeze()
        gc.set_threshold(*_GC_THRESHOLDS)
        gc.enable()
        log.info("Ready", extra={"url": self._settings.url, "pid": os.getpid()})

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Uvicorn would cut WebSockets off in the middle of a message, so close them first."""
        log.info("Stopping", extra={"pid": os.getpid()})
        for server in self.servers:
            server.close()
        drain = self.lifespan.state["drain"]
        await drain.run(REQUESTS_SHARE * self._settings.drain_timeout.total_seconds())
        # Uvicorn then cancels the requests that are left. It takes a float, though typed as an int.
        self.config.timeout_graceful_shutdown = drain.seconds_left
        await super().shutdown(sockets)
