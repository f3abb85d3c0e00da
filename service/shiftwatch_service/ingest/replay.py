"""Rebuilding a stream from what is stored: a checkpoint, and the points since."""

import zlib

import shiftwatch as sw
from shiftwatch_service.ingest.cached_stream import CachedStream
from shiftwatch_service.ingest.detection import feed
from shiftwatch_service.ingest.executor import Steps
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import HEAD, Definition, Head, row_size
from shiftwatch_service.store.streams import Address, Stored


def restore(address: Address, stored: Stored) -> Steps[CachedStream]:
    """Raises DamagedError if the stored state cannot be used."""
    head, definition = Head.decode(stored.head), Definition.decode(stored.definition)
    try:
        if stored.checkpoint:
            start = Head.decode(stored.checkpoint[: HEAD.size])
            detector = sw.Detector.from_bytes(stored.checkpoint[HEAD.size :])
        else:
            start = head._replace(next_offset=0, checksum=0)
            detector = sw.Detector(**definition.settings)
    except (sw.CheckpointError, sw.InputError, TypeError) as error:
        raise DamagedError(f"its checkpoint cannot be opened: {error}") from None
    stream = CachedStream(address, definition, detector, start)
    if detector.settings.dim != head.dim or not (yield from catch_up(stream, stored)):
        raise DamagedError("its stored points do not continue its checkpoint")
    return stream


def catch_up(stream: CachedStream, stored: Stored) -> Steps[bool]:
    """Replay points that were committed elsewhere. False if they do not continue the stream's."""
    ours, theirs = Head.decode(stream.head), Head.decode(stored.head)
    expected_bytes = (theirs.next_offset - ours.next_offset) * row_size(ours.dim)
    checksum = zlib.crc32(stored.rows, ours.checksum)
    if len(stored.rows) != expected_bytes or checksum != theirs.checksum:
        return False
    yield from feed(stream.detector, stored.rows)  # its events are in the log already
    stream.set_head(theirs)
    return True
