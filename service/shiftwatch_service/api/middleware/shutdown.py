"""Answering the requests that a stopping worker gives up on."""

import asyncio
from contextlib import suppress

from starlette.types import ASGIApp, Receive, Scope, Send

from shiftwatch_service.api.drain import Drain
from shiftwatch_service.api.protocol_errors import refusal_response
from shiftwatch_service.errors import unavailable


class RetryAfterShutdown:
    """The server cancels them, and would answer 500, which many senders do not retry."""

    def __init__(self, app: ASGIApp, drain: Drain) -> None:
        self._app = app
        self._drain = drain

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._app(scope, receive, send)
        except asyncio.CancelledError:
            if scope["type"] == "lifespan" or not self._drain.stopping.is_set():
                raise
            if scope["type"] == "http":
                response = refusal_response(scope, unavailable("the service is stopping"))
                with suppress(RuntimeError):  # another response has begun
                    await response(scope, receive, send)
