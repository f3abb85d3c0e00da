"""The floor: the service's stack and decoders, one Redis write for each request, and nothing else.

`loadtest.speed` starts it, as `python -m loadtest.floor PORT REDIS_URL`.
"""

import sys
from contextlib import nullcontext

import orjson
import uvicorn
from fastapi import FastAPI, Request, Response, WebSocket

from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.messages import parse_message, parse_series
from shiftwatch_service.api.middleware.memory_budget import MemoryBudget
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.protocols import remote_write
from shiftwatch_service.server.worker import server_config
from shiftwatch_service.store.connection import open_client


def create_floor(redis_url: str, settings: ServiceSettings) -> FastAPI:
    limits = RequestLimits.from_settings(settings)
    state = {"budget": MemoryBudget(settings.max_pending_bytes)}
    app, redis = FastAPI(lifespan=lambda _: nullcontext(state)), open_client(redis_url, timeout=30)

    async def store(stream: str, message: dict[str, object]) -> dict[str, object]:
        values, _ = parse_series(message, limits)
        await redis.set(f"floor:{stream}", values.tobytes())
        return {"accepted": len(values)}

    @app.post("/v1/streams/{stream}/points")
    async def points(stream: str, request: Request) -> Response:
        return json_reply(await store(stream, parse_message(await request.body(), limits)))

    @app.post("/api/v1/write")
    async def write(request: Request) -> Response:
        body = remote_write.decompress(await request.body(), "snappy", settings.max_body_bytes)
        samples = remote_write.Request(body, version_2=False).samples(limits.max_batch_points)
        await redis.set("floor:write", samples.table.tobytes())
        return Response(status_code=204)

    @app.websocket("/v1/ws")
    async def socket(socket: WebSocket) -> None:
        await socket.accept()
        async for text in socket.iter_text():
            message = parse_message(text.encode(), limits)
            reply = await store(message.pop("stream"), message)
            await socket.send_text(orjson.dumps(reply).decode())

    @app.get("/readyz")
    async def ready() -> None:
        await redis.ping()

    return app


if __name__ == "__main__":
    defaults = ServiceSettings()
    config = server_config(create_floor(sys.argv[2], defaults), defaults)
    config.host, config.port = "127.0.0.1", int(sys.argv[1])
    uvicorn.Server(config).run()
