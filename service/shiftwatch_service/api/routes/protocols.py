"""The HTTP routes of the monitoring protocols. Each replies as its senders expect."""

import time
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse
from starlette.datastructures import QueryParams

from shiftwatch_service.api.bodies import read_body
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.middleware.memory_budget import hold
from shiftwatch_service.errors import Problem
from shiftwatch_service.protocols import line_protocol, otlp, remote_write
from shiftwatch_service.protocols.processes import assign_slots
from shiftwatch_service.protocols.receiver import SampleReceiver, decode
from shiftwatch_service.store.identities import IdentityStore

_INFLUX_EXAMPLE = "cpu,host=web-1 usage_user=12.5,usage_system=3.1"
_OTLP_POINT = {"timeUnixNano": "1767607200000000000", "asDouble": 12}
_OTLP_METRIC = {"name": "queue.depth", "gauge": {"dataPoints": [_OTLP_POINT]}}
_OTLP_EXAMPLE = {"resourceMetrics": [{"scopeMetrics": [{"metrics": [_OTLP_METRIC]}]}]}
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_REFUSED: dict[int | str, dict[str, Any]] = {
    400: {"description": "The body is malformed, or some of its values were refused."},
    413: {"description": "The body is past a limit."},
    415: {"description": "The content type or encoding is not supported."},
    503: {"description": "Nothing is wrong with the request. Send it again."},
}


def _body(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


_Precision = Annotated[str, Query(description="The timestamps' unit: ns, us, ms, s or auto.")]
_INFLUX_WRITE: dict[str, Any] = {
    "status_code": 204,
    "responses": _REFUSED,
    "openapi_extra": _body(
        {"text/plain": {"schema": {"type": "string"}, "example": _INFLUX_EXAMPLE}}
    ),
}


def create_router(
    receiver: SampleReceiver, identities: IdentityStore, limits: RequestLimits
) -> APIRouter:
    router = APIRouter(tags=["monitoring protocols"])

    _add_remote_write(router, receiver, limits)
    _add_otlp(router, receiver, identities, limits)
    _add_influx(router, receiver, limits)
    return router


def _add_remote_write(router: APIRouter, receiver: SampleReceiver, limits: RequestLimits) -> None:
    @router.post(
        "/api/v1/write",
        summary="Prometheus remote write, 1.0 and 2.0",
        status_code=204,
        responses=_REFUSED,
        openapi_extra=_body({"application/x-protobuf": _BINARY}),
    )
    async def prometheus_write(request: Request) -> Response:
        """Takes a snappy-compressed protobuf message. `Content-Type` says which version it is."""
        version_2 = remote_write.is_version_2(request.headers.get("content-type", ""))
        body = remote_write.decompress(
            await read_body(request, limits, raw=True),
            request.headers.get("content-encoding", ""),
            limits.max_body_bytes,
        )
        hold(request.scope, len(body))
        decoded = remote_write.Request(body, version_2)
        summary = await receiver.receive(
            "prometheus", decoded.samples, remote_write.describe, len(body)
        )
        await receiver.receive_distributions(
            "prometheus", decoded.distributions, remote_write.describe_distribution, len(body)
        )
        # A 2.0 sender counts all that is not confirmed as failed, so this includes what is skipped.
        written = max(0, summary.received - summary.rejected) + decoded.stale_markers
        histograms = min(decoded.histograms, written)
        headers = {
            "X-Prometheus-Remote-Write-Samples-Written": str(written - histograms),
            "X-Prometheus-Remote-Write-Histograms-Written": str(histograms),
            "X-Prometheus-Remote-Write-Exemplars-Written": "0",
        }
        # A 1.0 sender takes an error for the loss of the whole request, so it hears only of
        # series that it should not have sent, and not of limits.
        invalid = any(refusal.reason == "invalid" for refusal in summary.refused)
        if invalid or (version_2 and summary.rejected):
            raise Problem(400, "partial_write", summary.explanation, headers=headers)
        return Response(status_code=204, headers=headers)


def _add_otlp(
    router: APIRouter, receiver: SampleReceiver, identities: IdentityStore, limits: RequestLimits
) -> None:
    @router.post(
        "/v1/metrics",
        summary="OpenTelemetry metrics (OTLP/HTTP)",
        responses=_REFUSED,
        openapi_extra=_body(
            {
                otlp.JSON: {"schema": {"type": "object"}, "example": _OTLP_EXAMPLE},
                otlp.PROTOBUF: _BINARY,
            }
        ),
    )
    async def otlp_export(request: Request) -> Response:
        """Replies in the request's content type. Unusable points are counted in a 200."""
        content_type = request.headers.get("content-type", "")
        body = await read_body(request, limits)
        export = await decode(len(body), otlp.Export, body, content_type)
        await assign_slots(export, identities)
        summary = await receiver.receive("otlp", export.samples(), otlp.describe, len(body))
        await receiver.receive_distributions("otlp", export.distributions, otlp.describe, len(body))
        media_type = otlp.reply_type(content_type)
        reply = otlp.success(media_type, summary.rejected, summary.explanation)
        return Response(reply, media_type=media_type)


def _add_influx(router: APIRouter, receiver: SampleReceiver, limits: RequestLimits) -> None:
    async def write(request: Request, precision: str, *, accept_partial: bool = True) -> Response:
        body = await read_body(request, limits)
        samples = line_protocol.samples(
            body, precision, time.time_ns(), limits.max_batch_points, accept_partial=accept_partial
        )
        summary = await receiver.receive("influx", samples, line_protocol.describe, len(body))
        if summary.rejected:
            raise Problem(400, "partial_write", f"partial write: {summary.explanation}")
        return Response(status_code=204)

    @router.post("/write", summary="InfluxDB 1 line protocol", **_INFLUX_WRITE)
    @router.post("/api/v2/write", summary="InfluxDB 2 line protocol", **_INFLUX_WRITE)
    async def influx_write(request: Request, precision: _Precision = "ns") -> Response:
        """Each numeric field is a series. The database, organisation and bucket are ignored."""
        return await write(request, precision)

    @router.post("/api/v3/write_lp", summary="InfluxDB 3 line protocol", **_INFLUX_WRITE)
    async def influx_write_v3(
        request: Request,
        precision: _Precision = line_protocol.AUTO,
        accept_partial: Annotated[
            bool, Query(description="If false, a line that cannot be parsed refuses them all.")
        ] = True,
    ) -> Response:
        """Each numeric field is a series. The database is ignored."""
        return await write(request, precision, accept_partial=accept_partial)

    @router.api_route("/query", methods=["GET", "POST"], include_in_schema=False)
    async def influx_query(request: Request) -> Response:
        """Let a version 1 client create its database, as many do before they first write."""
        # Some clients declare gzip for a body that they do not send, so the URL is asked first.
        statement = request.query_params.get("q")
        if statement is None:
            statement = QueryParams(await read_body(request, limits, limit=4096)).get("q", "")
        if statement.upper().split()[:2] != ["CREATE", "DATABASE"]:
            reason = "this service takes writes, and answers no query but CREATE DATABASE"
            raise Problem(400, "unsupported", reason, field="q", error=reason)
        return JSONResponse({"results": [{"statement_id": 0}]})
