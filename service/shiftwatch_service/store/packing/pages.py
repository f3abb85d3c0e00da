"""The compact form in which a stream's points are stored. docs/storage.md describes it.

A page is a run of points that can be read by itself. Each point is a byte of flags, and then
whichever of its time and its values the points before it do not predict.

A closed page begins with the stream's checksum before its first point, and the head has the
checksum after the last. So any run of pages up to the head can be verified. All that follows its
first time is compressed.
"""

import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from zlib import crc32

import cramjam
import numpy as np

from shiftwatch._interface.compiled import Bytes, Integers, entry, rare_step, step
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import as_table, row_size

# Without these flags, the time moves on by its last step, and the values stay as they were.
_HAS_TIME, _HAS_VALUES, _HAS_JITTER = 1, 2, 8
_MOST_JITTER = 2**31
# pages.lua knows the next three too. The mark is one that no flipped bit can turn into flags.
_MARK, _START = b"\xf0", struct.Struct("<cI")
_FIRST_TIME_END = 9
END = struct.Struct("<q")  # in the store, a page comes after the offset at which it ends
PLAIN = b"\x04"  # plain rows follow; only formats 1 and 2 have such pages
_MOST_POINTS = 256

# What predicts a point: the time of the one before, the step to that, and its first value's bits.
Predictor = tuple[int, int, int]


@step
def put_number(page: Bytes, at: int, number: int, size: int) -> int:
    """Write so many little-endian bytes, and return the position after them."""
    for byte in range(size):
        page[at + byte] = number >> 8 * byte & 0xFF
    return at + size


@step
def get_number(page: Bytes, at: int, size: int) -> int:
    number = 0
    for byte in range(size):
        number |= np.int64(page[at + byte]) << 8 * byte  # type: ignore[assignment]
    return number


@rare_step
def put_point(page: Bytes, at: int, row: Integers, last: Predictor, is_first: bool) -> int:
    """Encode a row at a position, and return the one after it."""
    time, step, value = last
    flags, end, jitter = 0, at + 1, row[0] - time - step
    if is_first or not -_MOST_JITTER <= jitter < _MOST_JITTER:
        flags, end = _HAS_TIME, put_number(page, end, row[0], 8)
    elif jitter:
        flags, end = _HAS_JITTER, put_number(page, end, jitter, 4)
    if is_first or len(row) > 2 or row[1] != value:
        flags |= _HAS_VALUES
        for bits in row[1:]:
            end = put_number(page, end, bits, 8)
    page[at] = flags
    return end


@rare_step
def get_point(page: Bytes, at: int, row: Integers, step: int) -> int:
    """Turn `row` from one point into the next. Returns the position after that, or −1."""
    flags, at = page[at], at + 1
    time_size = 8 if flags & _HAS_TIME else 4 if flags & _HAS_JITTER else 0
    values_size = 8 * (len(row) - 1) if flags & _HAS_VALUES else 0
    is_valid = flags & ~_HAS_VALUES in (0, _HAS_TIME, _HAS_JITTER)
    if not is_valid or at + time_size + values_size > len(page):
        return -1
    number = get_number(page, at, time_size)
    row[0] = number if flags & _HAS_TIME else row[0] + step + np.int32(number)
    for channel in range(values_size // 8):
        row[1 + channel] = get_number(page, at + time_size + 8 * channel, 8)
    return int(at + time_size + values_size)


@entry
def _encode(table: Integers) -> Bytes:
    page, at, last = np.empty(8 * table.size + len(table), np.uint8), 0, (0, 0, 0)
    for number in range(len(table)):
        row = table[number]
        at, last = put_point(page, at, row, last, number == 0), (row[0], row[0] - last[0], row[1])
    return page[:at]


@entry
def _decode(page: Bytes, dim: int) -> Integers:
    """No rows, if the page is not whole."""
    table, row = np.empty((len(page), 1 + dim), np.int64), np.zeros(1 + dim, np.int64)
    at = count = step = 0
    while 0 <= at < len(page):
        time = row[0]
        at, step = get_point(page, at, row, step), row[0] - time
        for column in range(1 + dim):
            table[count, column] = row[column]
        count += 1
    return table[: count if at >= 0 else 0]


def decode_page(page: bytes, dim: int) -> bytes:
    """The rows of an open page, or of a closed one of format 2."""
    rows = (
        page[1:]
        if page.startswith(PLAIN)
        else _decode(np.frombuffer(page, np.uint8), dim).tobytes()
    )
    if (page and not rows) or len(rows) % row_size(dim):
        raise DamagedError("its stored points are damaged")
    return rows


def closed_pages(rows: bytes, dim: int, checksum: int, next_offset: int) -> Iterator[bytes]:
    """The pages to store for the rows that end at an offset. `checksum` is the one before them."""
    table = as_table(rows, dim)
    for first in range(0, len(table), _MOST_POINTS):
        part = table[first : first + _MOST_POINTS]
        end = next_offset - len(table) + first + len(part)
        page = _encode(part).data
        rest = cramjam.lz4.compress_block(page[_FIRST_TIME_END:])
        yield b"".join([END.pack(end), _START.pack(_MARK, checksum), page[:_FIRST_TIME_END], rest])
        checksum = crc32(part.data, checksum)


def verified_rows(pages: Sequence[bytes], dim: int, last_checksum: int) -> bytes:
    """The rows of a stream's last closed pages. Those of format 2 have no checksums."""
    parts, checksum = [], None
    for page in pages:
        if page.startswith(_MARK) and len(page) > _START.size:
            stated, page = _START.unpack_from(page)[1], _decompress(page[_START.size :], dim)
            if checksum not in (None, stated):
                raise DamagedError("its stored points are damaged")
            checksum = stated
        parts.append(rows := decode_page(page, dim))
        checksum = None if checksum is None else crc32(rows, checksum)
    if checksum not in (None, last_checksum):
        raise DamagedError("its stored points are damaged")
    return b"".join(parts)


def _decompress(page: bytes, dim: int) -> bytes:
    """An LZ4 block begins with its size, which damage could make gigabytes."""
    first_time, block = page[:_FIRST_TIME_END], page[_FIRST_TIME_END:]
    if int.from_bytes(block[:4], "little") <= _MOST_POINTS * (1 + row_size(dim)):
        with suppress(cramjam.DecompressionError):
            return first_time + bytes(cramjam.lz4.decompress_block(block))
    raise DamagedError("its stored points are damaged")
