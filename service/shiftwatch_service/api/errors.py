"""Turning every error under a route into a problem document."""

import urllib.parse

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException

import shiftwatch as sw
from shiftwatch_service.api.protocol_errors import refusal_response
from shiftwatch_service.errors import Problem, invalid, quote, unavailable
from shiftwatch_service.store.errors import StoreError

_ROUTING_CODES = {404: "not_found", 405: "method_not_allowed"}


def handle_errors(app: FastAPI) -> None:
    for kind in (
        Problem,
        StoreError,
        sw.InputError,
        RequestValidationError,
        HTTPException,
        Exception,
    ):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    if (
        isinstance(error, HTTPException)
        and error.status_code == 404
        and (to := _without_slash(request))
    ):
        return RedirectResponse(to)
    return refusal_response(request.scope, _as_problem(error))


def _without_slash(request: Request) -> str | None:
    """A relative URL for a path less its final slashes. Starlette's would lose a proxy's prefix."""
    path = request.scope["path"]
    if not (trimmed := path.rstrip("/")) or trimmed == path:
        return None
    location = "../" * (len(path) - len(trimmed)) + urllib.parse.quote(
        trimmed.rpartition("/")[2], ":"
    )
    return (
        f"{location}?{query}"
        if (query := request.scope["query_string"].decode("latin-1"))
        else location
    )


def _as_problem(error: Exception) -> Problem:
    match error:
        case Problem():
            return error
        case StoreError():
            return unavailable(str(error))
        case sw.InputError():
            return Problem.from_input_error(error)
        case RequestValidationError():
            first = error.errors()[0]
            field = ".".join(map(str, first["loc"][1:] or first["loc"]))
            return invalid(field, f"{first['msg']} (got {quote(first.get('input'))})")
        case HTTPException():
            code = _ROUTING_CODES.get(error.status_code, "refused")
            return Problem(error.status_code, code, error.detail, headers=error.headers)
        case _:  # Starlette raises it again afterwards, and so it reaches the log.
            return Problem(500, "internal", "the service has a bug; its log has the details")
