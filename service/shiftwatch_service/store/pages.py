"""The compact form in which a stream's points are stored. docs/storage.md describes it.

A page is a run of points that can be read by itself. Each point is a byte of flags, and then
whichever of its time and its values the points before it do not predict.
"""

import struct
from collections.abc import Sequence

from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import interned, row_size

# Without these flags, the time moves on by its last step, and the values stay as they were.
_HAS_TIME, _HAS_VALUES = 1, 2
_NEITHER, _TIME, _VALUES, _BOTH = (bytes([flags]) for flags in range(4))
# A page that begins with this is plain rows. pages.lua knows it too.
_PLAIN = b"\x04"
# The open page is rewritten with each point, and closing it takes a full write. The two put the
# fewest bytes in Redis's log near this size.
_OPEN_PAGE_BYTES = 96
# A longer batch is stored plain, as encoding would cost more than its detector does.
_MOST_ENCODED_ROWS = 64
_TIME_FIELD = struct.Struct("<q")
_read_time = _TIME_FIELD.unpack_from


class PageWriter:
    """Encodes points for a stream's open page, which waits in front of its head.

    Attributes:
        room: The bytes that the open page may still take. Below 0, it must be closed.
    """

    __slots__ = ("_last_row", "_step", "room")

    def __init__(self, size: int | None = None) -> None:
        """No size stands for a stream with no closed page yet, whose next write must make one."""
        self.room = 0 if size is None else _OPEN_PAGE_BYTES - size
        self._last_row = b""
        self._step: int | None = None

    def close(self) -> None:
        self.room, self._last_row, self._step = _OPEN_PAGE_BYTES, b"", None

    def add_row(self, row: bytes) -> bytes:
        last, values, self._last_row = self._last_row, row[8:], row
        step = _read_time(row)[0] - _read_time(last)[0] if last else None
        if step is None or step != self._step:
            encoded = _TIME + row[:8] if values == last[8:] else _BOTH + row
            self._step = step and interned(step)
        else:
            encoded = _NEITHER if last.endswith(values) else _VALUES + values
        self.room -= len(encoded)
        return encoded

    def add_rows(self, rows: bytes, dim: int) -> bytes:
        size = row_size(dim)
        if len(rows) > _MOST_ENCODED_ROWS * size:
            self.room = -1
            return plain_page(rows)
        return b"".join([self.add_row(rows[at : at + size]) for at in range(0, len(rows), size)])


def plain_page(rows: bytes) -> bytes:
    return _PLAIN + rows


def last_rows(pages: Sequence[bytes], dim: int, count: int) -> bytes:
    """The last `count` points of successive pages, or all that they have."""
    if count <= 0:
        return b""
    return b"".join([_rows_of(page, dim) for page in pages])[-count * row_size(dim) :]


def _rows_of(page: bytes, dim: int) -> bytes:
    try:
        rows = page[1:] if page.startswith(_PLAIN) else _decode(page, 8 * dim)
        if len(rows) % row_size(dim) == 0:
            return rows
    except struct.error:
        pass
    raise DamagedError("its stored points are damaged")


def _decode(page: bytes, values_size: int) -> bytes:
    parts: list[bytes] = []
    at, time, step, values, end, pack = 0, 0, 0, b"", len(page), _TIME_FIELD.pack
    while at < end:
        flags = page[at]
        at += 1
        if flags & _HAS_TIME:
            step = _read_time(page, at)[0] - time
            at += 8
        if flags & _HAS_VALUES:
            values = page[at : at + values_size]
            at += values_size
        time += step
        parts += pack(time), values
    return b"".join(parts)
