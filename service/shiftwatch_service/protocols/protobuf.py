"""Parsing of protobuf messages, binary or JSON, in bounded memory.

An empty message takes two bytes on the wire and up to a hundred once parsed, so the limit on a
body's size does not bound memory by itself. Large bodies have their fields counted first.
"""

from typing import Any, TypeVar

import orjson
from google.protobuf import json_format
from google.protobuf.message import DecodeError, Message

from shiftwatch_service.errors import Problem, malformed, too_large

_M = TypeVar("_M", bound=Message)

MAX_FIELDS = 1_000_000
MAX_UNCOUNTED_BYTES = 2 * MAX_FIELDS  # a field takes at least two bytes

_VARINT, _FIXED64, _DELIMITED, _FIXED32 = 0, 1, 2, 5
_FIXED_BYTES = {_FIXED64: 8, _FIXED32: 4}
_PACKED_BYTES_PER_FIELD = 8


def parse_binary(message_type: type[_M], body: bytes) -> _M:
    """Raises a problem if the body is malformed or has too many fields."""
    try:
        if len(body) > MAX_UNCOUNTED_BYTES:
            _count_fields(body, message_type.DESCRIPTOR)
        return message_type.FromString(body)
    except (DecodeError, IndexError):
        name = message_type.DESCRIPTOR.full_name
        raise malformed(f"not a valid {name} message") from None


def parse_json(message_type: type[_M], body: bytes) -> _M:
    """Like `parse_binary`, for protobuf's JSON mapping. Unknown fields are ignored."""
    if sum(body.count(mark) for mark in (b",", b"{", b"[")) > MAX_FIELDS:
        raise _too_many_fields()
    try:
        document = orjson.loads(body)
        if not isinstance(document, dict):
            raise TypeError("expected an object")
        return json_format.ParseDict(document, message_type(), ignore_unknown_fields=True)
    except (json_format.ParseError, ValueError, TypeError, OverflowError) as error:
        name = message_type.DESCRIPTOR.name
        raise malformed(f"not a JSON {name}: {str(error)[:300]}") from None


def _count_fields(body: bytes, descriptor: Any) -> None:
    """Walk the wire format, into nested messages, until it ends or has too many fields."""
    enclosing = [(len(body), descriptor.fields_by_number)]
    position = count = 0
    while count <= MAX_FIELDS:
        while position >= enclosing[-1][0]:
            enclosing.pop()
            if not enclosing:
                return
        tag, position = _varint(body, position)
        wire_type = tag & 7
        count += 1
        if wire_type == _DELIMITED:
            length, position = _varint(body, position)
            field = enclosing[-1][1].get(tag >> 3) if length else None
            if field is not None and field.message_type is not None:
                enclosing.append((position + length, field.message_type.fields_by_number))
                continue
            position += length
            if field is not None and field.is_packed:
                count += length // _PACKED_BYTES_PER_FIELD
        elif wire_type == _VARINT:
            position = _varint(body, position)[1]
        elif wire_type in _FIXED_BYTES:
            position += _FIXED_BYTES[wire_type]
        else:
            raise DecodeError
    raise _too_many_fields()


def _varint(body: bytes, position: int) -> tuple[int, int]:
    """Read a variable-length integer. Returns it, and the position after it."""
    if body[position] < 0x80:
        return body[position], position + 1
    value = 0
    for count, byte in enumerate(body[position : position + 10]):
        value |= (byte & 0x7F) << (7 * count)
        if byte < 0x80:
            return value, position + count + 1
    raise DecodeError


def _too_many_fields() -> Problem:
    return too_large("body", f"has more than {MAX_FIELDS:,} fields; send smaller batches")
