"""Sending points for any number of streams over one WebSocket."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status
from starlette.types import Message
from starlette.websockets import WebSocketState

from shiftwatch_service.api.drain import Drain
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.messages import parse_batch, parse_message, reply_to
from shiftwatch_service.api.middleware.memory_budget import hold, release
from shiftwatch_service.errors import Problem, invalid, too_large
from shiftwatch_service.ingest.batches import Batch, Receipt
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.ingest.selection.admission import check_stream_id

# Where the server puts its queue of received messages, in the state of a connection.
MESSAGE_QUEUE_KEY = "shiftwatch.message_queue"
# Messages that were sent ahead are committed together, which spares round trips to Redis.
_MAX_TOGETHER = 256


@dataclass(frozen=True, slots=True)
class _Refusal:
    stream: str | None
    problem: Problem


def create_router(ingestor: Ingestor, drain: Drain, limits: RequestLimits) -> APIRouter:
    router = APIRouter()

    @router.websocket("/v1/ws")
    async def send_points(socket: WebSocket) -> None:
        await _serve(socket, ingestor, drain, limits)

    return router


async def _serve(
    socket: WebSocket, ingestor: Ingestor, drain: Drain, limits: RequestLimits
) -> None:
    """Answer each message in turn. TCP holds back a client that sends faster, or does not read."""
    answering = asyncio.Lock()

    async def close_between_messages() -> None:
        async with answering:
            with suppress(WebSocketDisconnect, RuntimeError):  # the client has closed it first
                await socket.close(status.WS_1012_SERVICE_RESTART, "the service is stopping")

    async def answer(messages: list[Batch | _Refusal]) -> None:
        async with answering:
            if not drain.stopping.is_set():
                for reply in await _replies(ingestor, messages):
                    await socket.send_text(orjson.dumps(reply).decode())
        release(socket.scope)

    await socket.accept()
    with drain.closing_with(close_between_messages), suppress(WebSocketDisconnect):
        while socket.client_state is WebSocketState.CONNECTED:
            await answer(await _receive_some(socket, limits))


async def _receive_some(socket: WebSocket, limits: RequestLimits) -> list[Batch | _Refusal]:
    """Wait for a message, and take those that came with it too."""
    messages = []
    while (frame := await socket.receive())["type"] == "websocket.receive":
        messages.append(_decode(socket, frame, limits))
        if len(messages) == _MAX_TOGETHER or not _messages_waiting(socket):
            break
    return messages


def _messages_waiting(socket: WebSocket) -> int:
    """How many messages can be received without waiting. Under another server, none."""
    queue = socket.scope["state"].get(MESSAGE_QUEUE_KEY)
    return queue.qsize() if queue else 0


def _decode(socket: WebSocket, frame: Message, limits: RequestLimits) -> Batch | _Refusal:
    text = frame.get("bytes") or (frame.get("text") or "").encode()
    stream = None
    try:
        if len(text) > limits.max_body_bytes:
            raise too_large("body", f"larger than the limit of {limits.max_body_bytes:,} bytes")
        message = parse_message(text, limits)
        if "stream" not in message:
            raise invalid("stream", "is required")
        stream = check_stream_id(message.pop("stream"), "stream")
        batch = parse_batch(stream, message, limits)
        hold(socket.scope, len(text))
    except Problem as problem:
        return _Refusal(stream, problem)
    return batch


async def _replies(ingestor: Ingestor, messages: list[Batch | _Refusal]) -> list[dict[str, Any]]:
    outcomes = iter(await _ingest(ingestor, [each for each in messages if isinstance(each, Batch)]))
    return [
        _reply(each.stream, next(outcomes) if isinstance(each, Batch) else each.problem)
        for each in messages
    ]


async def _ingest(ingestor: Ingestor, batches: list[Batch]) -> Sequence[Receipt | Problem]:
    if not batches:
        await asyncio.sleep(0)  # or a flood of bad messages would keep the worker to itself
        return []
    return await ingestor.ingest(batches, protocol="websocket")


def _reply(stream: str | None, outcome: Receipt | Problem) -> dict[str, Any]:
    if isinstance(outcome, Problem):
        return {"stream": stream, "error": outcome.document()}
    return {"stream": stream, **reply_to(outcome)}
