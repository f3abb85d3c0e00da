"""A stream as a worker holds it: a running detector, and the stored head that it stands at."""

import hashlib
import secrets
import time
import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import orjson

import shiftwatch as sw
from shiftwatch_service.ingest.batches import Batch, Receipt, Template
from shiftwatch_service.ingest.selection import select_new
from shiftwatch_service.problems import Problem
from shiftwatch_service.store.records import (
    HEAD,
    NO_TIME,
    DamagedError,
    Definition,
    Head,
    decode_points,
    encode_listing,
)
from shiftwatch_service.store.streams import Address, Extras, Stored, Write

_TUNABLE = ("arl", "min_effect")
# What a cached stream takes beside its detector and its labels: ids, keys and Python's objects.
_OVERHEAD_BYTES = 3000


class LiveStream:
    """Changing a stream yields a `Write`. Unless that is committed, the stream must be dropped.

    Attributes:
        head: The stored head that the detector stands at; empty until the first write.
        nbytes: About how much memory this takes.
        wariness: For how many more batches to read the stored head before trusting this one.
    """

    __slots__ = (
        "_checkpoint_phase",
        "_checksum",
        "_definition",
        "_detector",
        "_dim",
        "_history",
        "_last_time",
        "_missing",
        "_next_offset",
        "_points_needed",
        "_redefined",
        "_revision",
        "_template",
        "address",
        "head",
        "nbytes",
        "wariness",
    )

    def __init__(self, address: Address, definition: Definition, detector: sw.Detector, head: Head):
        self.address = address
        self.head = b""
        self.wariness = 0
        self.nbytes = detector.nbytes + _OVERHEAD_BYTES + _size_of(definition.labels)
        self._definition = definition
        self._detector = detector
        self._redefined = False
        self._template: Template | None = None
        self._dim = head.dim
        self._history = head.history
        # Streams that began together should not all write their checkpoints together.
        self._checkpoint_phase = zlib.crc32(address.id) >> 8
        self._move_to(head)

    @classmethod
    def create(cls, address: Address, template: Template, history: int) -> "LiveStream":
        settings = asdict(template.settings)
        definition = Definition(secrets.token_hex(8), settings, dict(template.labels))
        head = Head(b"", 0, settings["dim"], history, 0, NO_TIME, 0, 0, 0)
        stream = cls(address, definition, sw.Detector(**settings), head)
        stream._redefine()
        return stream

    @classmethod
    def restore(cls, address: Address, stored: Stored) -> "LiveStream":
        """Rebuild a stream from its checkpoint, if it has one yet, and the points since."""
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
        stream = cls(address, definition, detector, start)
        if detector.settings.dim != head.dim or not stream.catch_up(stored):
            raise DamagedError("its stored points do not continue its checkpoint")
        return stream

    def catch_up(self, stored: Stored) -> bool:
        """Replay points that another worker committed. False if they do not continue these."""
        head = Head.decode(stored.head)
        timestamps, values = decode_points(stored.rows, self._dim)
        reached = self._next_offset + len(values), zlib.crc32(stored.rows, self._checksum)
        if reached != (head.next_offset, head.checksum):
            return False
        if len(values):
            self._detector.update(values, timestamps)  # its events are in the log already
        self._move_to(head)
        self.head = stored.head
        return True

    def configure(
        self, changes: Mapping[str, Any], labels: Mapping[str, str] | None
    ) -> Write | None:
        """Apply settings and labels from the next point on. None if they change nothing."""
        current, wanted = self._detector.settings, settings_from(changes, self._dim)
        for name in changes:
            if name not in _TUNABLE and getattr(wanted, name) != getattr(current, name):
                reason = (
                    f"is {orjson.dumps(getattr(current, name)).decode()}, and a change would"
                    " discard what the stream has learned; delete the stream first"
                )
                raise Problem(409, "needs_delete", reason, field=name)
        self._tune(replace(current, **{name: getattr(wanted, name) for name in changes}))
        if labels is not None and labels != self._definition.labels:
            self._redefine(labels=dict(labels))
        return self._write(b"", 0) if self._redefined else None

    def append(self, batch: Batch) -> tuple[Receipt, Write | None]:
        """Feed the detector the points that are new. A refusal is raised before any change."""
        timestamps, values, rows, latest, missing = select_new(
            batch, self._dim, self._next_offset, self._last_time
        )
        if batch.template is not self._template:
            self._follow(batch.template)
        count = len(values)
        receipt = Receipt(count, len(batch.values) - count, missing, self._next_offset + count)
        if not count:
            return receipt, self._write(b"", 0) if self._redefined else None

        changes = self._detector.update(values, timestamps)
        self._next_offset += count
        self._checksum = zlib.crc32(rows, self._checksum)
        self._last_time = latest
        self._missing += missing
        if self._points_needed or changes:
            self._points_needed = self._detector.points_needed
        if count > self._history:
            rows = rows[-self._history * (len(rows) // count) :]
        write = self._write(rows, count)
        if changes:
            receipt.events = [self._event(change) for change in changes]
            write.extras = write.extras or Extras()
            write.extras.events = [orjson.dumps(event) for event in receipt.events]
        return receipt, write

    def _follow(self, template: Template | None) -> None:
        """Take up a template's tuning when it changes, so that it does not undo a later PUT."""
        self._template = template
        if template is None or template.tuning == self._definition.template_tuning:
            return
        # A value that is no longer insisted on goes back to the template's default.
        dropped = {
            name: getattr(template.settings, name) for name in self._definition.template_tuning
        }
        self._tune(replace(self._detector.settings, **dropped | dict(template.tuning)))
        self._redefine(template_tuning=dict(template.tuning))

    def _tune(self, settings: sw.Settings) -> None:
        if settings != self._detector.settings:
            self._detector.tune(arl=settings.arl, min_effect=settings.min_effect)
            self._redefine(settings=asdict(settings))

    def _redefine(self, **changes: Any) -> None:
        """A new revision makes every other worker load the stream afresh."""
        self._definition = replace(self._definition, **changes)
        self._revision = secrets.token_bytes(8)
        self._redefined = True

    def _write(self, rows: bytes, count: int) -> Write:
        """Advance the head past `count` new points, the last of which are `rows`."""
        expected = self.head
        self.head = HEAD.pack(
            self._revision,
            self._next_offset,
            self._dim,
            self._history,
            self._checksum,
            self._last_time,
            self._missing,
            self._points_needed,
            time.time(),
        )
        # One checkpoint in each turn of the ring keeps every point since it in the ring.
        turned = (self._next_offset + self._checkpoint_phase) % self._history < count
        if not (turned or self._redefined):
            return Write(self.address, expected, self.head, rows)
        extras = Extras()
        # New settings need one too, or a replay would apply them to the points before.
        if turned or expected:
            extras.checkpoint = self.head + self._detector.to_bytes()
        if self._redefined:
            self._redefined = False
            extras.definition = self._definition.encode()
            extras.listing = encode_listing(self.address.id.decode(), self._definition.labels)
        return Write(self.address, expected, self.head, rows, extras)

    def _move_to(self, head: Head) -> None:
        self._revision = head.revision
        self._next_offset = head.next_offset
        self._checksum = head.checksum
        self._last_time = head.last_time
        self._missing = head.missing
        self._points_needed = self._detector.points_needed

    def _event(self, change: sw.ChangePoint) -> dict[str, Any]:
        """Its id depends only on the stream and the point, so a resent batch gives the same."""
        stream = self.address.id.decode()
        origin = f"{stream} {self._definition.incarnation} {change.index} {change.detected_index}"
        event_id = hashlib.blake2b(origin.encode(), digest_size=16).hexdigest()
        labels = self._definition.labels
        return {"id": event_id, "stream": stream, "labels": labels, **change.to_dict()}


def settings_from(given: Mapping[str, Any], default_dim: int = 1) -> sw.Settings:
    """Check settings from a request, in which the names of the channels can stand for `dim`."""
    channels = given.get("channels")
    dim = len(channels) if channels and isinstance(channels, list) else default_dim
    return sw.Settings(**{"dim": dim, **given})


def _size_of(labels: Mapping[str, str]) -> int:
    return sum(150 + len(name) + len(value) for name, value in labels.items())
