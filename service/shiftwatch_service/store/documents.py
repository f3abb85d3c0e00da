"""A document is MessagePack, compressed by zstd, and then the CRC-32 of that."""

import zlib
from typing import Any

import cramjam
import msgspec

_ZSTD_START = b"\x28\xb5\x2f\xfd"
_CHECKSUM_SIZE = 4


def encode_document(document: object) -> bytes:
    return with_checksum(bytes(cramjam.zstd.compress(msgspec.msgpack.encode(document), 1)))


def is_document(data: bytes) -> bool:
    return data.startswith(_ZSTD_START)


def decode_document(data: bytes, kind: Any) -> Any:
    packed = memoryview(cramjam.zstd.decompress(without_checksum(data)))
    return msgspec.msgpack.decode(packed, type=kind)


def with_checksum(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(_CHECKSUM_SIZE)


def without_checksum(data: bytes) -> bytes:
    body, checksum = data[:-_CHECKSUM_SIZE], data[-_CHECKSUM_SIZE:]
    if not body or zlib.crc32(body) != int.from_bytes(checksum):
        raise ValueError("it fails its checksum")
    return body
