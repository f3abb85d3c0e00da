"""Reading request bodies within limits, and decoding JSON."""

import asyncio
import zlib
from typing import Any

import orjson
import pydantic_core
from starlette.requests import ClientDisconnect, Request

from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.middleware.memory_budget import hold
from shiftwatch_service.errors import Problem, malformed, quote, too_large

_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_MAX_GZIP_MEMBERS = 100


async def read_body(
    request: Request, limits: RequestLimits, *, limit: int | None = None, raw: bool = False
) -> bytes:
    """Read the body, decompressing it, and refuse it as soon as it is past the limit.

    Args:
        limit: A limit in bytes that is lower than the `max_body_bytes` setting.
        raw: Ignore `Content-Encoding`. The caller decompresses, and checks the size of the result.
    """
    configured = limits.max_body_bytes
    limit = configured if limit is None else min(limit, configured)
    encoding = "" if raw else request.headers.get("content-encoding", "").strip().lower()
    if encoding not in ("", "identity", "gzip", "deflate"):
        reason = f"{quote(encoding)} is not supported; send gzip, deflate or no encoding"
        raise Problem(415, "unsupported", reason, field="Content-Encoding")
    body = await _read(request, limit, limits.client_timeout.total_seconds())
    if encoding in ("gzip", "deflate"):
        body = _inflate(body, encoding, limit)
        hold(request.scope, len(body))
    return body


def parse_json(text: bytes | str) -> Any:
    """Decode JSON, with the `NaN` and `Infinity` that many encoders write."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass  # The slower parser below takes what is not strictly JSON, or words the error.
    try:
        return pydantic_core.from_json(text, allow_inf_nan=True)
    except (ValueError, TypeError) as error:
        raise malformed(f"not valid JSON: {error}") from None


async def _read(request: Request, limit: int, seconds: float) -> bytes:
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise _past(limit)
    # A client that goes silent in the middle of a body would otherwise hold its memory for ever.
    chunks, size = [], 0
    try:
        async with asyncio.timeout(seconds):
            async for chunk in request.stream():
                size += len(chunk)
                if size > limit:
                    raise _past(limit)
                hold(request.scope, len(chunk))
                chunks.append(chunk)
    except TimeoutError:
        reason = f"did not arrive within {seconds:g} seconds"
        raise Problem(408, "timeout", reason, field="body") from None
    except ClientDisconnect:
        raise malformed("the connection closed before it had arrived") from None
    return b"".join(chunks)


def _inflate(data: bytes, encoding: str, limit: int) -> bytes:
    members, room = [], limit
    for _ in range(_MAX_GZIP_MEMBERS):
        inflater = zlib.decompressobj(_GZIP_WINDOW if encoding == "gzip" else _deflate_window(data))
        try:
            members.append(inflater.decompress(data, room + 1))
        except zlib.error as error:
            raise malformed(f"not valid {encoding}: {error}") from None
        room -= len(members[-1])
        if room < 0:
            raise _past(limit, " once decompressed")
        if not inflater.eof:
            raise malformed(f"the {encoding} data is cut short")
        if not (data := inflater.unused_data):
            return b"".join(members)
    raise malformed(f"more than {_MAX_GZIP_MEMBERS} {encoding} members")


def _deflate_window(data: bytes) -> int:
    """HTTP's deflate has a zlib header (RFC 1950), which some clients leave out."""
    has_header = (
        len(data) > 1 and data[0] & 0x0F == zlib.DEFLATED and int.from_bytes(data[:2]) % 31 == 0
    )
    return zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS


def _past(limit: int, when: str = "") -> Problem:
    return too_large("body", f"larger than the limit of {limit:,} bytes{when}")
