"""A limit on the memory of WebSocket messages that have arrived and are not yet handled."""

import asyncio
from typing import Any

from starlette import status
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.http11 import Request

from shiftwatch_service.api.middleware.memory_budget import Reservation
from shiftwatch_service.api.routes.websocket import MESSAGE_QUEUE_KEY
from shiftwatch_service.errors import Problem

# Messages up to this size are not charged, so that a busy worker can still answer them with 503.
_FREE_BYTES = 256 * 1024


class BudgetedWebSocketProtocol(WebSocketsSansIOProtocol):
    """Charges large messages to the worker's budget as they arrive, before any route sees them."""

    _unread = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._reservation = Reservation(self.app_state["budget"])

    def handle_connect(self, event: Request) -> None:
        super().handle_connect(event)
        if not self.close_sent:
            self.scope["state"][MESSAGE_QUEUE_KEY] = self.queue

    def data_received(self, data: bytes) -> None:
        self._unread += len(data)
        try:
            if self._unread > _FREE_BYTES and not self.close_sent:
                self._reservation.take(len(data))
        except Problem as problem:
            self._refuse(problem.detail)
        super().data_received(data)
        if self.queue.empty() and not (self.frames or self.conn.reader.buffer):
            self._release()  # it was only a ping or a pong

    async def receive(self) -> Any:
        message = await super().receive()
        if self.queue.empty():
            self._release()
        return message

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._release()

    def _release(self) -> None:
        self._unread = 0
        self._reservation.release()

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
