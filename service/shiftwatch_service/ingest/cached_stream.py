"""A stream as a worker holds it: a running detector, and the stored head that it stands at."""

import hashlib
import secrets
import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import orjson

import shiftwatch as sw
from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Batch, Event, Receipt, Template
from shiftwatch_service.ingest.deduplication import Advance, select_new
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import (
    HEAD,
    NO_TIME,
    Definition,
    Head,
    decode_points,
    encode_listing,
)
from shiftwatch_service.store.streams import Address, Extras, Stored, Write

_TUNABLE = ("arl", "min_effect")
# What a cached stream takes beside its detector and its labels: ids, keys and Python's objects.
_OVERHEAD_BYTES = 3000


class CachedStream:
    """Changing a stream yields a `Write`. Unless that is committed, the stream must be dropped.

    Attributes:
        head: The encoded head that the detector stands at.
        is_new: Whether the stream has yet to yield the write that creates it.
        nbytes: About how much memory this takes.
        template: The last that came with a batch.
        wariness: For how many more batches to read the stored head before trusting this one.
    """

    __slots__ = (
        "_definition",
        "_redefined",
        "address",
        "checkpoint_phase",
        "detector",
        "head",
        "is_new",
        "nbytes",
        "template",
        "wariness",
    )

    def __init__(self, address: Address, definition: Definition, detector: sw.Detector, head: Head):
        self.address = address
        self.detector = detector
        self.head = HEAD.pack(*head)
        self.is_new = False
        self.nbytes = detector.nbytes + _OVERHEAD_BYTES + _size_of(definition.labels)
        self.template: Template | None = None
        self.wariness = 0
        # Streams that began together should not all write their checkpoints together.
        self.checkpoint_phase = zlib.crc32(address.id) >> 8
        self._definition = definition
        self._redefined = False

    @classmethod
    def create(cls, address: Address, template: Template, history: int) -> "CachedStream":
        settings = asdict(template.settings)
        definition = Definition(secrets.token_hex(8), settings, dict(template.labels))
        detector = sw.Detector(**settings)
        head = Head(b"", 0, settings["dim"], history, 0, NO_TIME, 0, detector.points_needed, 0)
        stream = cls(address, definition, detector, head)
        stream.is_new = stream._redefined = True
        return stream

    @classmethod
    def restore(cls, address: Address, stored: Stored) -> "CachedStream":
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
        ours, theirs = Head.decode(self.head), Head.decode(stored.head)
        timestamps, values = decode_points(stored.rows, ours.dim)
        reached = ours.next_offset + len(values), zlib.crc32(stored.rows, ours.checksum)
        if reached != (theirs.next_offset, theirs.checksum):
            return False
        if len(values):
            self.detector.update(values, timestamps)  # its events are in the log already
        self.head = stored.head
        return True

    def configure(
        self, changes: Mapping[str, Any], labels: Mapping[str, str] | None
    ) -> Write | None:
        """Apply settings and labels from the next point on. None if they change nothing."""
        current = self.detector.settings
        wanted = settings_from(changes, current.dim)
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
        return self._write_definition()

    def append(self, batch: Batch) -> tuple[Receipt, Write | None]:
        """Feed the detector the points that are new. A refusal is raised before any change."""
        head = Head.decode(self.head)
        timestamps, values, advance = select_new(batch, head)
        if batch.template is not self.template:
            self._follow(batch.template)
        count = advance.points
        duplicates = len(batch.values) - count
        receipt = Receipt(count, duplicates, advance.missing, head.next_offset + count)
        if not count:
            return receipt, self._write_definition()
        receipt.events = [self.event_for(each) for each in self.detector.update(values, timestamps)]
        return receipt, self.record(head, advance, receipt.events)

    def record(self, head: Head, advance: Advance, events: Sequence[Event]) -> Write:
        """Move on from `head` past points that the detector has been given."""
        rows, count, latest, missing = advance
        next_offset = head.next_offset + count
        expected = b"" if self.is_new else self.head
        self.head = HEAD.pack(
            # A new revision makes every other worker load the stream afresh.
            secrets.token_bytes(8) if self._redefined else head.revision,
            next_offset,
            head.dim,
            head.history,
            zlib.crc32(rows, head.checksum),
            latest,
            head.missing + missing,
            self.detector.points_needed if head.points_needed or events else 0,
            time.time(),
        )
        if count > head.history:
            rows = rows[-head.history * (len(rows) // count) :]
        due = checkpoint_is_due(next_offset, count, self.checkpoint_phase, head.history)
        extras = self._extras(due, events) if due or events or self._redefined else None
        return Write(self.address, expected, self.head, rows, extras)

    def event_for(self, change: sw.ChangePoint) -> Event:
        """Its id depends only on the stream and the change, so a resent batch gives the same."""
        stream = self.address.id.decode()
        origin = f"{stream} {self._definition.incarnation} {change.index} {change.detected_index}"
        event_id = hashlib.blake2b(origin.encode(), digest_size=16).hexdigest()
        labels = self._definition.labels
        return {"id": event_id, "stream": stream, "labels": labels, **change.to_dict()}

    def _extras(self, due: bool, events: Sequence[Event]) -> Extras:
        extras = Extras(events=[orjson.dumps(event) for event in events])
        # New settings need a checkpoint too, or a replay would apply them to the points before.
        if due or (self._redefined and not self.is_new):
            extras.checkpoint = self.head + self.detector.to_bytes()
        if self._redefined:
            extras.definition = self._definition.encode()
            extras.listing = encode_listing(self.address.id.decode(), self._definition.labels)
        self.is_new = self._redefined = False
        return extras

    def _write_definition(self) -> Write | None:
        if not self._redefined:
            return None
        head = Head.decode(self.head)
        return self.record(head, Advance(b"", 0, head.last_time, 0), ())

    def _follow(self, template: Template | None) -> None:
        """Take up a template's tuning when it changes, so that it does not undo a later PUT."""
        self.template = template
        if template is None or template.tuning == self._definition.template_tuning:
            return
        # A value that is no longer insisted on goes back to the template's default.
        tuning = {
            name: getattr(template.settings, name) for name in self._definition.template_tuning
        }
        tuning.update(template.tuning)
        self._tune(replace(self.detector.settings, **tuning))
        self._redefine(template_tuning=dict(template.tuning))

    def _tune(self, settings: sw.Settings) -> None:
        if settings != self.detector.settings:
            self.detector.tune(arl=settings.arl, min_effect=settings.min_effect)
            self._redefine(settings=asdict(settings))

    def _redefine(self, **changes: Any) -> None:
        self._definition = replace(self._definition, **changes)
        self._redefined = True


def checkpoint_is_due(next_offset: Any, count: int, phase: Any, history: Any) -> Any:
    """One checkpoint in each turn of the ring keeps every point since it in the ring.

    It takes numbers, or arrays of them for many streams.
    """
    return (next_offset + phase) % history < count


def settings_from(given: Mapping[str, Any], default_dim: int = 1) -> sw.Settings:
    """Check settings from a request, in which the names of the channels can stand for `dim`."""
    channels = given.get("channels")
    dim = len(channels) if channels and isinstance(channels, list) else default_dim
    return sw.Settings(**{"dim": dim, **given})


def _size_of(labels: Mapping[str, str]) -> int:
    return sum(150 + len(name) + len(value) for name, value in labels.items())
