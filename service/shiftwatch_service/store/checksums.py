"""Checksums of stored JSON and of log entries. What format 2 stored has none, and is trusted."""

import hashlib
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec
import orjson

from shiftwatch_service.store.errors import DamagedError, NewerFormatError

_MEMBER = b',"crc32":"%08x"}'
_MEMBER_SIZE = len(_MEMBER % 0)


def dump_checked(document: object, **options: Any) -> bytes:
    """A JSON object that is not empty, with the CRC-32 of the rest as its last member."""
    if isinstance(document, msgspec.Struct):
        document = msgspec.to_builtins(document)
    body = orjson.dumps(document, **options)[:-1]
    return body + _MEMBER % zlib.crc32(body)


def load_checked(data: bytes, newest_format: int | None = None) -> dict[str, Any]:
    """The reverse of `dump_checked`. Raises DamagedError.

    That is a NewerFormatError if it has a newer `format`, which may be checked in another way.
    """
    try:
        document = orjson.loads(data)
    except ValueError:
        raise DamagedError("it is not JSON") from None
    if not isinstance(document, dict):
        raise DamagedError("it is not a JSON object")
    if newest_format and isinstance(found := document.get("format"), int) and found > newest_format:
        raise NewerFormatError(f"a newer release stored it, in format {found}")
    is_checked = document.pop("crc32", None) is not None
    if is_checked and not data.endswith(_MEMBER % zlib.crc32(data[:-_MEMBER_SIZE])):
        raise DamagedError("it fails its checksum")
    return document


def entry_checksum(*values: bytes) -> bytes:
    """Of a log entry's other values, as eight hex digits."""
    return hashlib.sha1(b"".join(values), usedforsecurity=False).hexdigest()[:8].encode()


def is_intact(fields: Mapping[bytes, bytes]) -> bool:
    """Whether an entry of the events, the excursions or the notices is as it was written."""
    others = [value for name, value in fields.items() if name != b"checksum"]
    if b"checksum" in fields:
        return fields[b"checksum"] == entry_checksum(*others) and b"event" in fields
    try:
        return isinstance(orjson.loads(fields.get(b"event", b"")), dict)
    except ValueError:
        return False
