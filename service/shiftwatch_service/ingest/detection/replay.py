"""Rebuilding a stream from what is stored: a checkpoint, and the points since."""

import struct
import time
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import orjson

import shiftwatch as sw
from shiftwatch._interface.detection import (
    ExcursionDetector,
    has_layout_of,
    recollection_of,
)
from shiftwatch_service.ingest.batches import Event
from shiftwatch_service.ingest.detection.executor import Steps
from shiftwatch_service.ingest.detection.feeding import feed
from shiftwatch_service.ingest.detection.open_stream import OpenStream
from shiftwatch_service.ingest.detection.reconciliation import (
    Change,
    UnmatchedChanges,
    still_findable,
)
from shiftwatch_service.store.errors import DamagedError, NewerFormatError
from shiftwatch_service.store.packing.heads import OLD_HEAD_SIZE, Head, Status, decode_old_head
from shiftwatch_service.store.records import Definition, as_table, row_size
from shiftwatch_service.store.streams import Snapshot, Stored, Wanted

FIELDS = ("definition", "checkpoint", "unmatched")
# A checkpoint is the Unix time when it was taken, or in formats 1 and 2 a head; then the detector.
_TIME = struct.Struct("<d")
# Every format of `Detector.to_bytes` begins with a fixed mark and its number.
_DETECTOR_START = struct.Struct("<4sH")


class Restored(NamedTuple):
    """A stream at its head.

    Attributes:
        rows: Its last points, as far as they were read.
        recovered: The changes that the replay found, and the log lacks.
        differs: Whether the replay and the log differ, which a new checkpoint makes permanent.
    """

    stream: OpenStream
    rows: bytes
    recovered: list[Event]
    differs: bool


def encode_checkpoint(detector: sw.Detector) -> bytes:
    return _TIME.pack(time.time()) + detector.to_bytes()


def wanted_to_restore(snapshot: Snapshot, *, whole: bool = False) -> Wanted:
    """An old head does not tell where the checkpoint is, but that is within its history."""
    head = snapshot.head
    first = head.checkpointed if head.status == Status.CURRENT else head.first_kept
    return Wanted(snapshot, min(first, head.first_kept) if whole else first, events_offset=first)


def restore(stored: Stored) -> Steps[Restored]:
    """Raises DamagedError if the stored state cannot be used."""
    stream_id, _, head, _ = stored.wanted.snapshot
    encoded = stored.fields["definition"] or b""
    definition, checkpoint = Definition.decode(encoded), stored.fields["checkpoint"] or b""
    all_rows = stored.rows()
    start, saved = _split(checkpoint, head)
    detector = _open_detector(definition, saved, head)
    first = len(all_rows) - (head.next_offset - detector.count) * row_size(head.dim)
    rows = all_rows[first:]
    is_whole = 0 <= first <= len(all_rows) and detector.settings.dim == head.dim
    if not is_whole or not _continues(head, checkpoint, rows):
        raise DamagedError("its stored points do not continue its checkpoint")
    offset = detector.count
    is_converted = saved and not has_layout_of(detector, saved)
    detector.skips_excursions = True  # they were logged by the commits that stored these points
    found = yield from feed(detector, rows)
    detector.skips_excursions, stream = False, OpenStream(encoded, detector)

    known = _logged(stored) if stored.events else []
    if known and stored.log_complete_since_ms > 1000 * start:
        # What was found before the oldest event that is left may have been logged, and expired.
        found = [each for each in found if each.detected_index >= known[0].detected]
    logged = {(each.start, each.detected): each for each in known if each.detected >= offset}
    found = [each for each in found if not logged.pop((each.index, each.detected_index), None)]
    unmatched = list(logged.values())
    if is_converted:
        # A detector from another release's checkpoint may not know what that had reported.
        unmatched += still_findable([e for e in known if e.detected < offset], head.next_offset)
    if unmatched or stored.fields["unmatched"]:
        stream.unmatched = UnmatchedChanges(detector.settings, stored.fields["unmatched"] or b"")
        stream.unmatched.add(unmatched)
    recovered = stream.describe(stream_id, found)[0] if found else []
    return Restored(stream, all_rows, recovered, bool(unmatched or recovered))


def may_rest(settings: sw.Settings) -> bool:
    """Whether a stream can do without its detector until it moves, as its head tells all else."""
    return settings.dim == 1 and not isinstance(settings.season, int)


def has_moved(detector: ExcursionDetector, rows: bytes) -> bool:
    """Whether a detector's last rows, or its long memory, have more than one value."""
    if not may_rest(detector.settings) or len(np.unique(as_table(rows, 1)[:, 1])) > 1:
        return True
    means = recollection_of(detector, 0).means()[1]
    return len(np.unique(means[np.isfinite(means)])) > 1


def _split(checkpoint: bytes, head: Head) -> tuple[float, bytes]:
    """When it was taken, and the saved detector. Both kinds of start end with that time."""
    size = _TIME.size if head.status == Status.CURRENT else OLD_HEAD_SIZE
    if not checkpoint:
        return 0, b""
    if len(checkpoint) <= size:
        raise DamagedError("its checkpoint is damaged")
    return _TIME.unpack_from(checkpoint, size - _TIME.size)[0], checkpoint[size:]


def _open_detector(definition: Definition, saved: bytes, head: Head) -> ExcursionDetector:
    try:
        detector = (
            ExcursionDetector.from_bytes(saved)
            if saved
            else ExcursionDetector(**definition.settings)
        )
    except (sw.CheckpointError, sw.InputError, TypeError) as error:
        kind = NewerFormatError if _is_newer(definition, saved) else DamagedError
        raise kind(f"its checkpoint cannot be opened: {error}") from None
    if head.first_offset > 0 and not detector.count:
        detector.start_at(head.first_offset)
    return detector


def _continues(head: Head, checkpoint: bytes, rows: bytes) -> bool:
    """The pages of formats 1 and 2 have no checksums, and their heads none either."""
    if head.status == Status.CURRENT:
        return head.next_offset - head.checkpointed == len(rows) // row_size(head.dim)
    start = decode_old_head(checkpoint[:OLD_HEAD_SIZE]) if checkpoint else None
    # With a `last_time` that no point has, the stream would take all its points for late.
    latest = as_table(rows, head.dim)[:, 0].max(initial=start.last_time if start else -(2**63))
    return (
        zlib.crc32(rows, start.checksum if start else 0) == head.checksum
        and head.last_time <= latest
    )


def _is_newer(definition: Definition, saved: bytes) -> bool:
    """Whether a stream has settings, or a format of checkpoint, that this library does not know."""
    try:
        ours = sw.Detector(**definition.settings).to_bytes()
    except (sw.InputError, TypeError):
        return isinstance(definition.settings, dict)
    if len(saved) < _DETECTOR_START.size:
        return False
    (our_mark, our_format), (mark, version) = map(_DETECTOR_START.unpack_from, (ours, saved))
    return bool(mark == our_mark and version > our_format)


def _logged(stored: Stored) -> Sequence[Change]:
    """The changes in the log, oldest first."""
    try:
        return [Change.of(orjson.loads(event)) for event in reversed(stored.events)]
    except (ValueError, TypeError, LookupError):
        raise DamagedError("one of its events is damaged") from None
