"""The messages that a WebSocket has received, in whole or in part, and not yet handed over."""

import asyncio
from typing import Any

from starlette import status
from starlette.types import Scope
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.http11 import Request

from shiftwatch_service.admission import Share
from shiftwatch_service.problems import Problem

_SCOPE_KEY = "shiftwatch.inbox"
# So much is held free of charge, so that a busy worker answers small messages, if only with a 503.
_FREE_BYTES = 256 * 1024


class InboxProtocol(WebSocketsSansIOProtocol):
    """Charges large messages to the worker's budget as they arrive, before any route sees them."""

    _unread = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._share = Share(self.app_state["budget"])

    def handle_connect(self, event: Request) -> None:
        super().handle_connect(event)
        if not self.close_sent:
            self.scope["state"][_SCOPE_KEY] = self.queue

    def data_received(self, data: bytes) -> None:
        self._unread += len(data)
        try:
            if self._unread > _FREE_BYTES and not self.close_sent:
                self._share.take(len(data))
        except Problem as problem:
            self._refuse(problem.detail)
        super().data_received(data)
        if self.queue.empty() and not (self.frames or self.conn.reader.buffer):
            self._settle()  # it was only a ping or a pong

    async def receive(self) -> Any:
        message = await super().receive()
        if self.queue.empty():
            self._settle()
        return message

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._settle()

    def _settle(self) -> None:
        self._unread = 0
        self._share.release()

    def _refuse(self, reason: str) -> None:
        """Close, but discard what the client is still sending, or a reset would hide the reason."""
        code = status.WS_1013_TRY_AGAIN_LATER
        self.conn.fail(code, reason)
        self.frames = []
        self.close_sent = self.disconnected = True
        self.queue.put_nowait({"type": "websocket.disconnect", "code": code})
        self.transport.write(b"".join(self.conn.data_to_send()))
        self.transport.write_eof()
        self.close_timer = self.loop.call_later(self.close_timeout, self.transport.abort)


def messages_waiting(scope: Scope) -> int:
    """How many messages can be received without waiting. Under another server, none."""
    queue = scope["state"].get(_SCOPE_KEY)
    return queue.qsize() if queue else 0
