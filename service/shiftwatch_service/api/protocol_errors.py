"""Refusing a request of a monitoring protocol, in the form that its sender reads."""

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import Scope

from shiftwatch_service.api.replies import problem_response
from shiftwatch_service.errors import UNAVAILABLE, Problem
from shiftwatch_service.protocols import otlp
from shiftwatch_service.telemetry.refusals import report_request

_PROTOCOL_OF_PATH = {
    "/api/v1/write": "prometheus",
    "/v1/metrics": "otlp",
    "/write": "influx",
    "/api/v2/write": "influx",
    "/api/v3/write_lp": "influx",
}


def refusal_response(scope: Scope, problem: Problem) -> Response:
    """Any route's refusal. A monitoring system drops the points, so its refusal is reported."""
    protocol = _PROTOCOL_OF_PATH.get(scope["path"]) if scope.get("method") == "POST" else None
    if protocol is None:
        return problem_response(problem)
    if problem.code not in (UNAVAILABLE, "partial_write"):  # retried, or counted by the point
        report_request(protocol, problem.code, problem.detail)
    if protocol == "otlp":
        media_type = otlp.reply_type(Headers(scope=scope).get("content-type", ""))
        return Response(
            otlp.failure(media_type, problem), problem.status, problem.headers, media_type
        )
    if protocol == "influx":
        # Version 1 clients show `error`, and version 2 clients `message`.
        problem.members |= {"error": problem.detail, "message": problem.detail}
    return problem_response(problem)
