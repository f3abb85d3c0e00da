"""A partition's log, which holds the points that are in no closed page yet.

An entry is one commit's block of records, after a checksum and the time. A record is a stream's
revision, the size of its open page so far, and the size and the bytes of what it adds to that.

Appending a request and replaying the log move the heads by the same code.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np

from shiftwatch._interface.compiled import (
    Bytes,
    Floats,
    Integers,
    Record,
    Records,
    entry,
    rare_step,
    step,
)
from shiftwatch_service.store.packing.pages import get_number, get_point, put_number, put_point
from shiftwatch_service.store.records import NO_TIME

RECORD_START = 12  # bytes
# With these limits, a record's sizes fit in 16 bits. Longer batches go straight to closed pages.
MOST_RECORD_POINTS, MOST_OPEN_PAGE_BYTES = 64, 16_384
# A stream is taken to be alive for at least this many of its sender's longest recent pauses.
PAUSES_ALIVE = 3

_CHECKSUM, _TIME = struct.Struct("<I"), struct.Struct("<d")
_EXPONENT_BITS = 0x7FF << 52


@step
def _move_head(head: Record, row: Integers) -> None:
    time, missing = row[0], 0
    for bits in row[1:]:
        missing += bits & _EXPONENT_BITS == _EXPONENT_BITS
    head.interval = 0 if head.last_time == NO_TIME else max(time - head.last_time, 0)
    head.last_time, head.last_value = max(head.last_time, time), row[1]
    head.next_offset += 1
    head.missing += missing
    if head.points_needed and missing < head.dim:  # a detector may know better
        head.points_needed -= 1
    head.page_time, head.page_step = time, time - head.page_time
    head.page_points += 1


@rare_step
def _add_rows(
    head: Record, words: Integers, page: Bytes, at: int, now: float, long_pause: float
) -> int:
    """Move a head past some rows, encode them at a position, and return the one after them."""
    width, start = 1 + head.dim, at
    is_logged = len(words) <= MOST_RECORD_POINTS * width
    for first in range(0, len(words), width):
        row = words[first : first + width]
        if is_logged:
            last = head.page_time, head.page_step, head.last_value
            at = put_point(page, at, row, last, head.page_points == 0)
        _move_head(head, row)
    head.page_bytes += at - start
    # A sender's batches may be further apart than its points.
    pause = max(head.last_time / 1e9 - words[0] / 1e9, now - head.written)
    if pause > max(long_pause, PAUSES_ALIVE * head.interval / 1e9):
        head.live_until = max(head.live_until, now + (PAUSES_ALIVE + 1) * pause)
    head.written = now
    return at


@entry
def append_records(
    heads: Records,
    words: Integers,
    bounds: Integers,
    order: Integers,
    now: float,
    long_pause: float,
) -> tuple[Bytes, Integers]:
    """Move head i past the rows in `words[bounds[i]:bounds[i + 1]]`, for each i in `order`.

    Returns their records, and where each begins, with the end of the last.
    """
    records = np.empty(9 * len(words) + RECORD_START * len(order), np.uint8)
    starts = np.zeros(len(order) + 1, np.int64)
    for turn in range(len(order)):
        number, at = order[turn], starts[turn]
        head, rows = heads[number], words[bounds[number] : bounds[number + 1]]
        put_number(records, put_number(records, at, head.revision, 8), head.page_bytes, 2)
        starts[turn + 1] = _add_rows(head, rows, records, at + RECORD_START, now, long_pause)
        put_number(records, at + RECORD_START - 2, starts[turn + 1] - at - RECORD_START, 2)
    return records, starts


def encode_entry(block: bytes, now: float) -> bytes:
    body = _TIME.pack(now) + block
    return _CHECKSUM.pack(crc32(body)) + body


class Replayed(NamedTuple):
    """Each stream's open page, and whether the log was whole."""

    pages: list[bytearray]
    is_whole: bool


def replay_log(heads: Records, entries: Sequence[bytes], long_pause: float) -> Replayed:
    """Move the stored heads past their records. Entries are numbered from 0.

    Damage costs a stream only the points of its open page from there on.
    """
    skipped = _CHECKSUM.size + _TIME.size
    is_whole = [
        _CHECKSUM.pack(crc32(each[4:])) == each[:4] and len(each) >= skipped for each in entries
    ]
    whole = [
        each if is_ok else bytes(skipped) for each, is_ok in zip(entries, is_whole, strict=True)
    ]
    times = np.frombuffer(b"".join([each[_CHECKSUM.size : skipped] for each in whole]), np.float64)
    ends = np.cumsum([0, *map(len, whole)])
    log = np.frombuffer(b"".join(whole), np.uint8)
    records, sizes = _find_records(
        _revision_table(heads["revision"].copy()), log, ends, skipped, len(heads)
    )
    starts = np.cumsum(sizes) - sizes
    pages, is_continued = _replay(heads, log, records, times, starts, int(sizes.sum()), long_pause)
    spans = zip(starts.tolist(), (starts + heads["page_bytes"]).tolist(), strict=True)
    view = pages.data
    return Replayed([bytearray(view[a:b]) for a, b in spans], all(is_whole) and is_continued)


@entry
def _revision_table(revisions: Integers) -> Integers:
    """A hash table with rows of a revision and its stream, or −1. Revisions are random already."""
    table = np.full((4 * len(revisions) + 1, 2), -1)
    for stream in range(len(revisions)):
        row = _row_of(table, revisions[stream])
        table[row, 0], table[row, 1] = revisions[stream], stream
    return table


@step
def _row_of(table: Integers, revision: int) -> int:
    row = revision % len(table)
    while table[row, 1] >= 0 and table[row, 0] != revision:
        row = (row + 1) % len(table)
    return row


@entry
def _find_records(
    table: Integers, log: Bytes, ends: Integers, skipped: int, streams: int
) -> tuple[Integers, Integers]:
    """Rows of the stream, entry and position of each current record; and each stream's bytes."""
    records, count = np.empty((len(log) // RECORD_START, 3), np.int64), 0
    sizes = np.zeros(streams, np.int64)
    for number in range(len(ends) - 1):
        at = ends[number] + skipped
        while at < ends[number + 1]:
            size = get_number(log, at + RECORD_START - 2, 2)
            stream = table[_row_of(table, get_number(log, at, 8)), 1]
            if stream >= 0 and size:
                records[count, 0], records[count, 1], records[count, 2] = stream, number, at
                sizes[stream] += size
                count += 1
            at += RECORD_START + size
    return records[:count], sizes


@entry
def _replay(
    heads: Records,
    log: Bytes,
    records: Integers,
    times: Floats,
    starts: Integers,
    size: int,
    long_pause: float,
) -> tuple[Bytes, bool]:
    """The open pages, from `starts` on; and whether each record continued its page."""
    pages, words = np.empty(size, np.uint8), np.empty(MOST_RECORD_POINTS * 256, np.int64)
    is_continued = True
    for number in range(len(records)):
        stream, at = records[number, 0], records[number, 2]
        head = heads[stream]
        if get_number(log, at + 8, 2) != head.page_bytes:
            is_continued = False
            continue
        if head.page_points == 0:
            head.first_entry = records[number, 1]
        piece = log[at + RECORD_START : at + RECORD_START + get_number(log, at + 10, 2)]
        rows, end = words[: _get_rows(head, piece, words)], starts[stream] + head.page_bytes
        _add_rows(head, rows, pages, end, times[records[number, 1]], long_pause)
    return pages, is_continued


@step
def _get_rows(head: Record, piece: Bytes, words: Integers) -> int:
    """Decode what a record adds to a head's open page. Returns the number of words."""
    at = count = 0
    time, step, value = head.page_time, head.page_step, head.last_value
    while 0 <= at < len(piece):
        row = words[count : count + 1 + head.dim]
        row[0], row[1] = time, value
        at, count = get_point(piece, at, row, step), count + len(row)
        time, step, value = row[0], row[0] - time, row[1]
    return count
