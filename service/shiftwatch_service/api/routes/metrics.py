"""`GET /metrics`."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from shiftwatch_service.telemetry.exposition import GaugeReader, render_metrics

_MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def create_router(*readers: GaugeReader) -> APIRouter:
    router = APIRouter()

    @router.get("/metrics", tags=["operations"], response_class=PlainTextResponse)
    async def metrics() -> Response:
        """The service's own metrics, in the Prometheus text format."""
        return Response(await render_metrics(readers), media_type=_MEDIA_TYPE)

    return router
