"""Count and time HTTP requests, refused ones included."""

from time import perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from shiftwatch_service.telemetry.metrics import record_response


class RequestMetrics:
    """ASGI middleware. Timing stops when the response starts, so a live feed is not slow."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = perf_counter()

        async def record_and_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("route"), "path", "other")
                record_response(route, message["status"], perf_counter() - started)
            await send(message)

        await self._app(scope, receive, record_and_send)
