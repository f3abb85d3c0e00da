"""Refusals that a client can act on, in the form of RFC 9457 problem documents."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import orjson

import shiftwatch as sw

MEDIA_TYPE = "application/problem+json"
RETRY_AFTER_SECONDS = 1
UNAVAILABLE = "unavailable"  # the code of the refusals that are worth a retry
_MAX_QUOTED = 60


class Problem(Exception):  # noqa: N818 - the name that RFC 9457 uses
    """A refusal that a client can act on. Raise it anywhere under a route.

    Args:
        status: The HTTP status.
        code: A fixed word for the cause, for programs and metrics. Never user text.
        reason: The cause, for people.
        field: The part of the request at fault, if one is.
        headers: Extra response headers.
        members: Extra members of the document, such as `next_offset`.
    """

    def __init__(
        self,
        status: int,
        code: str,
        reason: str,
        *,
        field: str | None = None,
        headers: Mapping[str, str] | None = None,
        **members: Any,
    ) -> None:
        self.status = status
        self.code = code
        self.field = field and _printable(field)
        self.detail = _printable(f"{field}: {reason}" if field else reason)
        self.headers = dict(headers or {})
        self.members = members
        super().__init__(self.detail)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.status, self.code, self.detail), self.__dict__

    @classmethod
    def from_input_error(cls, error: sw.InputError) -> "Problem":
        return invalid(error.field, error.reason)

    def document(self) -> dict[str, Any]:
        return {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "code": self.code,
            "detail": self.detail,
            **({"field": self.field} if self.field else {}),
            **self.members,
        }


def malformed(reason: str) -> Problem:
    """400: the body cannot be decoded at all."""
    return Problem(400, "malformed", reason, field="body")


def invalid(field: str, reason: str) -> Problem:
    """422: the request was decoded, but a field cannot be used."""
    return Problem(422, "invalid", reason, field=field)


def too_large(field: str, reason: str) -> Problem:
    """413: the request is past a limit on size."""
    return Problem(413, "too_large", reason, field=field)


def unavailable(reason: str) -> Problem:
    """503: the same request may succeed shortly."""
    return Problem(503, UNAVAILABLE, reason, headers={"Retry-After": str(RETRY_AFTER_SECONDS)})


def no_such_incident(incident: str) -> Problem:
    return Problem(404, "not_found", f"there is no incident {incident!r}", field="id")


def no_such_stream(stream: str) -> Problem:
    return Problem(404, "not_found", f"there is no stream {stream!r}", field="id")


def damaged(stream: str, cause: object) -> Problem:
    """409: this release cannot use what is stored of a stream."""
    reason = f"stream {stream!r} cannot be used, as {cause}"
    return Problem(409, "damaged", reason)


def quote(value: object) -> str:
    """Show a client's value in a message, briefly."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    if value is None or isinstance(value, bool):
        return orjson.dumps(value).decode()
    text = repr(value[: _MAX_QUOTED + 1] if isinstance(value, str) else value)
    return text if len(text) <= _MAX_QUOTED else text[:_MAX_QUOTED] + "…"


def _printable(text: str) -> str:
    """Bound a message, and escape lone surrogates, which JSON allows in and UTF-8 cannot carry."""
    return text[:1000].encode(errors="backslashreplace").decode()
