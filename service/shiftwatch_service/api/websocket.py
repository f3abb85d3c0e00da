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

from shiftwatch_service.admission import hold, release
from shiftwatch_service.api.messages import parse_batch, parse_message, reply_to
from shiftwatch_service.inbox import messages_waiting
from shiftwatch_service.ingest.batches import Batch, Receipt
from shiftwatch_service.ingest.limits import check_stream_id
from shiftwatch_service.problems import Problem, invalid, too_large
from shiftwatch_service.runtime import Service, service_of

router = APIRouter()

# Messages that were sent ahead are committed together, which spares round trips to Redis.
_MAX_TOGETHER = 256


@dataclass(frozen=True, slots=True)
class _Refusal:
    stream: str | None
    problem: Problem


@router.websocket("/v1/ws")
async def send_points(socket: WebSocket) -> None:
    """Answer each message in turn. TCP holds back a client that sends faster, or does not read."""
    service = service_of(socket)
    drain, answering = service.drain, asyncio.Lock()

    async def close_between_messages() -> None:
        async with answering:
            with suppress(WebSocketDisconnect, RuntimeError):  # the client has closed it first
                await socket.close(status.WS_1012_SERVICE_RESTART, "the service is stopping")

    async def answer(messages: list[Batch | _Refusal]) -> None:
        async with answering:
            if not drain.stopping.is_set():
                for reply in await _replies(service, messages):
                    await socket.send_text(orjson.dumps(reply).decode())
        release(socket.scope)

    await socket.accept()
    with drain.closing_with(close_between_messages), suppress(WebSocketDisconnect):
        while socket.client_state is WebSocketState.CONNECTED:
            await answer(await _receive_some(socket))


async def _receive_some(socket: WebSocket) -> list[Batch | _Refusal]:
    """Wait for a message, and take those that came with it too."""
    messages = []
    while (frame := await socket.receive())["type"] == "websocket.receive":
        messages.append(_decode(socket, frame))
        if len(messages) == _MAX_TOGETHER or not messages_waiting(socket.scope):
            break
    return messages


def _decode(socket: WebSocket, frame: Message) -> Batch | _Refusal:
    text = frame.get("bytes") or (frame.get("text") or "").encode()
    settings, stream = service_of(socket).settings, None
    try:
        if len(text) > settings.max_body_bytes:
            raise too_large("body", f"larger than the limit of {settings.max_body_bytes:,} bytes")
        message = parse_message(text, settings)
        if "stream" not in message:
            raise invalid("stream", "is required")
        stream = check_stream_id(message.pop("stream"), "stream")
        batch = parse_batch(stream, message, settings)
        hold(socket.scope, len(text))
    except Problem as problem:
        return _Refusal(stream, problem)
    return batch


async def _replies(service: Service, messages: list[Batch | _Refusal]) -> list[dict[str, Any]]:
    outcomes = iter(await _ingest(service, [each for each in messages if isinstance(each, Batch)]))
    return [
        _reply(each.stream, next(outcomes) if isinstance(each, Batch) else each.problem)
        for each in messages
    ]


async def _ingest(service: Service, batches: list[Batch]) -> Sequence[Receipt | Problem]:
    if not batches:
        await asyncio.sleep(0)  # or a flood of bad messages would keep the worker to itself
        return []
    try:
        return await service.ingestor.ingest(batches, protocol="websocket")
    except Problem as problem:
        return [problem] * len(batches)


def _reply(stream: str | None, outcome: Receipt | Problem) -> dict[str, Any]:
    if isinstance(outcome, Problem):
        return {"stream": stream, "error": outcome.document()}
    return {"stream": stream, **reply_to(outcome)}
