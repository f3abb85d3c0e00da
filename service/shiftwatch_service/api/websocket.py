"""Sending points for any number of streams over one WebSocket."""

import asyncio
from contextlib import suppress
from typing import Any

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status

from shiftwatch_service.admission import hold, release
from shiftwatch_service.api.messages import parse_batch, parse_message, reply_to
from shiftwatch_service.ingest.limits import check_stream_id
from shiftwatch_service.problems import Problem, invalid, too_large
from shiftwatch_service.runtime import Service, service_of

router = APIRouter()


@router.websocket("/v1/ws")
async def send_points(socket: WebSocket) -> None:
    """Answer each message in turn. TCP holds back a client that sends faster, or does not read."""
    service = service_of(socket)
    answering = asyncio.Lock()

    async def close_between_messages() -> None:
        async with answering:
            with suppress(WebSocketDisconnect, RuntimeError):  # the client has closed it first
                await socket.close(status.WS_1012_SERVICE_RESTART, "the service is stopping")

    await socket.accept()
    with service.drain.closing_with(close_between_messages), suppress(WebSocketDisconnect):
        while (frame := await socket.receive())["type"] == "websocket.receive":
            async with answering:
                if not service.drain.stopping.is_set():
                    text = frame.get("bytes") or (frame.get("text") or "").encode()
                    await socket.send_text(
                        orjson.dumps(await _answer(service, socket, text)).decode()
                    )


async def _answer(service: Service, socket: WebSocket, text: bytes) -> dict[str, Any]:
    settings, stream = service.settings, None
    try:
        if len(text) > settings.max_body_bytes:
            raise too_large("body", f"larger than the limit of {settings.max_body_bytes:,} bytes")
        message = parse_message(text, settings)
        if "stream" not in message:
            raise invalid("stream", "is required")
        stream = check_stream_id(message.pop("stream"), "stream")
        batch = parse_batch(stream, message, settings)
        del message  # its Python numbers take four times the memory of the batch
        hold(socket.scope, len(text))
        [outcome] = await service.ingestor.ingest([batch], protocol="websocket")
    except Problem as problem:
        outcome = problem
    finally:
        release(socket.scope)
    if isinstance(outcome, Problem):
        return {"stream": stream, "error": outcome.document()}
    return {"stream": stream, **reply_to(outcome)}
