"""A stream's head, which says where the stream stands. docs/storage.md describes its fields."""

import struct
from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np

from shiftwatch._interface.compiled import Record, Records
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import NO_TIME


class Status:
    """Plain numbers, which NumPy compares much faster than the members of an enum."""

    ABSENT = 0
    CURRENT = 1
    OLD = 2  # it is as format 1 or 2 stored it, until it is next written
    DAMAGED = 3


# A stream that was started afresh lets a sender that counts its points go on from where it is.
ANY_OFFSET = -1

_STORED_FIELDS = {
    "revision": "<i8",  # random, and new with each write of the head; it names the log's records
    "first_offset": "<i8",  # that of its first point, or `ANY_OFFSET`
    "next_offset": "<i8",
    "checkpointed": "<i8",  # the offset at which its detector was saved
    "last_time": "<i8",
    "last_value": "<i8",  # the bits of its first channel
    "interval": "<i8",  # between its last two points, or 0 if that is not known
    "sum_start": "<i8",  # the start time that came with its last running total, or 0
    "missing": "<i8",
    "digest": "<i8",  # of the last template that it has taken up
    "written": "<f8",  # when its last point came
    "live_until": "<f8",  # before this, its silence is no sign that it has ended
    "replica": "<u4",  # a hash of the one that it follows, or 0
    "history": "<u4",
    "detector_bytes": "<u4",
    "points_needed": "<u4",
    "checksum": "<u4",  # CRC-32 of the points before its open page
    "dim": "u1",
    "is_counter": "?",
    "has_moved": "?",  # until then it needs no detector in memory
}
# An owner keeps these too.
_OWNERS_FIELDS = {
    "status": "u1",
    "partition": "<u2",
    "must_be_written": "?",  # the log has records of this revision that are not to be continued
    # The open page: its points and bytes, its last time and step, and its first entry in the log.
    "page_points": "<u4",
    "page_bytes": "<u4",
    "page_time": "<i8",
    "page_step": "<i8",
    "first_entry": "<i8",
}
HEAD = np.dtype([*_STORED_FIELDS.items(), *_OWNERS_FIELDS.items()], align=True)

_STORED_SIZE = sum(np.dtype(each).itemsize for each in _STORED_FIELDS.values())
_CHECKSUM = struct.Struct("<I")
_OLD_HEAD = struct.Struct("<qqHIIqqId")
OLD_HEAD_SIZE = _OLD_HEAD.size


class Head(NamedTuple):
    """As much of a head as readers need. Times are in nanoseconds, or else Unix seconds."""

    status: int
    revision: int
    first_offset: int
    next_offset: int
    checkpointed: int
    dim: int
    history: int
    checksum: int
    last_time: int
    missing: int
    points_needed: int
    written: float
    live_until: float
    page_points: int

    @property
    def first_kept(self) -> int:
        """The offset of the first point that its history holds."""
        return max(self.first_offset, self.next_offset - self.history, 0)

    @classmethod
    def of_each(cls, heads: Records) -> list["Head"]:
        return [cls._make(each) for each in heads[list(cls._fields)].tolist()]


def blank_heads(count: int) -> Records:
    heads = np.zeros(count, HEAD)
    heads["last_time"] = NO_TIME
    return heads


def encode_head(head: Record) -> bytes:
    stored: bytes = head.tobytes()[:_STORED_SIZE]
    return stored + _CHECKSUM.pack(crc32(stored))


def decode_heads(entries: Sequence[bytes]) -> Records:
    """One that fails its checksum is blank, with the status of a damaged one."""
    heads = blank_heads(len(entries))
    is_whole = np.array([each[_STORED_SIZE:] == _checksum_of(each) for each in entries], np.bool_)
    whole = b"".join(
        [each[:_STORED_SIZE] for each, is_ok in zip(entries, is_whole, strict=True) if is_ok]
    )
    table = heads.view(np.uint8).reshape(-1, HEAD.itemsize)
    table[is_whole, :_STORED_SIZE] = np.frombuffer(whole, np.uint8).reshape(-1, _STORED_SIZE)
    heads["status"] = np.where(is_whole, Status.CURRENT, Status.DAMAGED)
    return heads


def decode_old_heads(entries: Sequence[bytes]) -> Records:
    """In formats 1 and 2, an entry is a stream's last few points and then its head."""
    heads = blank_heads(len(entries))
    heads["status"], fields = Status.DAMAGED, heads[list(OldHead._fields)]
    for at, entry in enumerate(entries):
        try:
            fields[at], heads["status"][at] = decode_old_head(entry[-OLD_HEAD_SIZE:]), Status.OLD
        except DamagedError:
            continue
    return heads


class OldHead(NamedTuple):
    revision: int
    next_offset: int
    dim: int
    history: int
    checksum: int  # of all its points
    last_time: int
    missing: int
    points_needed: int
    written: float


def decode_old_head(data: bytes) -> OldHead:
    if len(data) == OLD_HEAD_SIZE:
        head = OldHead._make(_OLD_HEAD.unpack(data))
        if head.history and 0 < head.dim < 256:
            return head
    raise DamagedError("its head is damaged")


def _checksum_of(entry: bytes) -> bytes:
    return _CHECKSUM.pack(crc32(entry[:_STORED_SIZE]))
