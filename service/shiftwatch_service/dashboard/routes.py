"""Serves the page and its files, and reads a file for "try a file"."""

import hashlib
import io
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response
from pydantic import TypeAdapter, ValidationError

import shiftwatch as sw
from shiftwatch_service.batch.routes import bench
from shiftwatch_service.problems import Problem, invalid, too_large
from shiftwatch_service.reader import Options, ReadError, TooLargeError, read_series
from shiftwatch_service.settings import MIB, ServiceSettings

router = APIRouter(include_in_schema=False)

# These hold one file's reading to a few seconds. The command line has no such limits.
MAX_FILE_BYTES = 8 * MIB
MAX_CELLS = 1_000_000
_USE_THE_COMMAND = "use `shiftwatch detect`, which takes a file of any size"

_STATIC = Path(__file__).with_name("static")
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
_OPTIONS = TypeAdapter(Options)


@router.api_route("/", methods=["GET", "HEAD"])
async def page(request: Request) -> Response:
    return await static_file("index.html", request)


@router.get("/static/{name:path}")
async def static_file(name: str, request: Request) -> Response:
    if name not in _files():
        raise Problem(404, "not_found", "the dashboard has no such file")
    content, tag = _files()[name]
    headers = _HEADERS | {"ETag": tag}
    if request.headers.get("if-none-match") == tag:
        return Response(None, 304, headers)
    return Response(content, 200, headers, _MEDIA_TYPES.get(Path(name).suffix, "text/plain"))


@router.post("/dashboard/read")
async def read_file(request: Request, options: str = "{}") -> Response:
    """Read the body as a file, with the reader's `options` given as a JSON object."""
    try:
        parsed = _OPTIONS.validate_json(options)
    except ValidationError as error:
        first = error.errors()[0]
        raise invalid(".".join(map(str, first["loc"])) or "options", first["msg"]) from None
    return await bench.answer(request, partial(_read, parsed))


@cache
def _files() -> dict[str, tuple[bytes, str]]:
    """Every static file with its tag. A name from a request is only ever a key of this."""
    paths = (path for path in _STATIC.rglob("*") if path.is_file())
    contents = {path.relative_to(_STATIC).as_posix(): path.read_bytes() for path in paths}
    return {
        name: (content, f'"{hashlib.sha256(content).hexdigest()[:16]}"')
        for name, content in contents.items()
    }


def _read(options: Options, body: bytes, settings: ServiceSettings) -> dict[str, Any]:
    if len(body) > MAX_FILE_BYTES:
        raise too_large("file", f"is over {MAX_FILE_BYTES // MIB} MiB: {_USE_THE_COMMAND}")
    try:
        with read_series(io.BytesIO(body), options, max_cells=MAX_CELLS) as series:
            if len(series) > settings.max_batch_points:
                reason = f"has over {settings.max_batch_points:,} points: {_USE_THE_COMMAND}"
                raise too_large("file", reason)
            block = series.block(0, len(series))
    except TooLargeError:
        raise too_large("file", f"has over {MAX_CELLS:,} cells: {_USE_THE_COMMAND}") from None
    except ReadError as error:
        raise Problem(422, "unreadable", str(error), option=error.option) from None
    times = None if block.times is None else np.datetime_as_string(block.times, "us", "UTC")
    return {
        "channels": series.channels,
        "columns": series.value_columns,
        "description": series.describe(),
        "notes": series.notes,
        "points_needed": max(sw.Detector().points_needed - len(series), 0),
        "timestamps": None if times is None else times.tolist(),
        "values": block.values,
    }
