"""Decoding the usual request of remote write 1.0 in one compiled pass.

In that, each series is its labels and then plain samples. The labels stay as they were encoded,
and are the series' key. Any other request is left to protobuf, which also tells what is wrong.
"""

import numpy as np

from shiftwatch._interface.compiled import Bytes, Integers, entry, rare_step
from shiftwatch_service.protocols.samples import LATEST_TIME, Samples

STALE_MARKER = 0x7FF0_0000_0000_0002  # the bits of the NaN that says that a series has ended
NANOSECONDS_PER_MS = 1_000_000

# Tags: of a request's series and a series' labels; of its samples; and of a sample's two fields.
_FIRST_FIELD, _SAMPLE, _VALUE, _TIMESTAMP = 0x0A, 0x12, 0x09, 0x10
_LONGEST_VARINT = 10
_KEY_START, _KEY_END, _TIME, _BITS, _COLUMNS = range(5)


def decode_scrape(body: bytes, limit: int) -> tuple[Samples, int] | None:
    """The samples and the number of stale markers, unless the request is unusual or too long."""
    table = np.empty((min(limit, len(body) // 2), _COLUMNS), np.int64)
    if (count := _scan(np.frombuffer(body, np.uint8), table)) < 0:
        return None
    table = table[:count][table[:count, _BITS] != STALE_MARKER]
    spans = zip(table[:, _KEY_START].tolist(), table[:, _KEY_END].tolist(), strict=True)
    keys = [body[start:end] for start, end in spans]
    return Samples(keys, np.ascontiguousarray(table[:, _TIME:]), {}), count - len(keys)


@rare_step
def _varint(body: Bytes, at: int, end: int) -> tuple[int, int]:
    """A number, and the position after it. That is past `end` if the number is cut short."""
    number = 0
    for byte in range(min(end - at, _LONGEST_VARINT)):
        number |= np.int64(body[at + byte] & 0x7F) << 7 * byte  # type: ignore[assignment]
        if body[at + byte] < 0x80:
            return number, at + byte + 1
    return 0, end + 1


@rare_step
def _field(body: Bytes, at: int, end: int, tag: int) -> tuple[int, int]:
    """Where the contents of a field with this tag begin and end, or −1 if there is none whole."""
    if at >= end or body[at] != tag:
        return -1, -1
    length, start = _varint(body, at + 1, end)
    return (start, start + length) if 0 <= length <= end - start else (-1, -1)


@rare_step
def _read_sample(body: Bytes, at: int, end: int, row: Integers) -> bool:
    """Encoders leave out a field that is 0."""
    row[_BITS] = milliseconds = 0
    if at + 9 <= end and body[at] == _VALUE:
        for byte in range(8):
            row[_BITS] |= np.int64(body[at + 1 + byte]) << 8 * byte
        at += 9
    if at < end and body[at] == _TIMESTAMP:
        milliseconds, at = _varint(body, at + 1, end)
    most = LATEST_TIME // NANOSECONDS_PER_MS
    row[_TIME] = min(max(milliseconds, -most), most) * NANOSECONDS_PER_MS
    return at == end


@entry
def _scan(body: Bytes, table: Integers) -> int:
    """Fill a row for each sample. Returns their number, or −1."""
    at = count = 0
    while at < len(body):
        key_start, series_end = _field(body, at, len(body), _FIRST_FIELD)
        if key_start < 0:
            return -1
        at = key_end = key_start
        while at >= 0:
            key_end = at
            _, at = _field(body, at, series_end, _FIRST_FIELD)
        at = key_end
        while at < series_end:
            start, at = _field(body, at, series_end, _SAMPLE)
            if start < 0 or count == len(table) or not _read_sample(body, start, at, table[count]):
                return -1
            table[count, _KEY_START], table[count, _KEY_END] = key_start, key_end
            count += 1
    return count
