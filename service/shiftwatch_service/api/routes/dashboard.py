"""Serves the page and its files, and reads a file for "try a file"."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from fastapi import APIRouter, Request, Response
from pydantic import ValidationError

from shiftwatch_service.analysis import files
from shiftwatch_service.analysis.work_queue import WorkQueue
from shiftwatch_service.api.bodies import read_body
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.errors import Problem, invalid

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    # Trusted Types make the browser refuse to parse any string as HTML, so names stay text.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    # Checked on every load, so that an upgrade never mixes old modules with new.
    "Cache-Control": "no-cache",
}


def create_router(
    static_files: Mapping[str, tuple[bytes, str]], queue: WorkQueue, limits: RequestLimits
) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.api_route("/", methods=["GET", "HEAD"])
    async def page(request: Request) -> Response:
        return await static_file("index.html", request)

    @router.get("/static/{name:path}")
    async def static_file(name: str, request: Request) -> Response:
        if name not in static_files:
            raise Problem(404, "not_found", "the dashboard has no such file")
        content, tag = static_files[name]
        headers = _HEADERS | {"ETag": tag}
        if request.headers.get("if-none-match") == tag:
            return Response(None, 304, headers)
        return Response(content, 200, headers, _MEDIA_TYPES.get(Path(name).suffix, "text/plain"))

    @router.post("/dashboard/read")
    async def read_file(request: Request, options: str = "{}") -> Response:
        """Find the changes in the body, which is a file. `options` is a `FileRequest` as JSON."""
        try:
            parsed = files.FileRequest.model_validate_json(options)
        except ValidationError as error:
            first = error.errors()[0]
            raise invalid(".".join(map(str, first["loc"])) or "options", first["msg"]) from None
        body = await read_body(request, limits)
        read = partial(files.detect_in_file, body, parsed, limits.max_batch_points)
        return await queue.run(lambda: json_reply(read()), len(body))

    return router
