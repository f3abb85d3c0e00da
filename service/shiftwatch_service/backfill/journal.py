"""What a backfill has done so far, on disk, so that it can resume and its memory stays small."""

import hashlib
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct

from shiftwatch._interface.incidents import Evidence, Past, Points
from shiftwatch._interface.workloads import Rollout
from shiftwatch_service import stored_schema
from shiftwatch_service.incidents.points import points_in
from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.ingest.past import PastSignals
from shiftwatch_service.store.damage import UNREADABLE
from shiftwatch_service.store.documents import decode_document, encode_document
from shiftwatch_service.store.workloads import PackedIntervals

# What an older run has read would end too long before the rest.
_LIFETIME_SECONDS = 86_400


class Entry(Struct, rename=stored_schema.JOURNAL_ENTRY):
    """What came of the series that feed one stream, or one workload.

    Attributes:
        end: The time of their last point, in Unix seconds.
        taught: How many streams gained points.
    """

    key: str
    samples: int = 0
    end: float = 0
    streams: int = 0
    taught: int = 0
    evidence: list[Evidence] = []


class Journal:
    """A folder with a line for each entry, and the points of the series that have evidence."""

    def __init__(self, parent: Path, *identity: object) -> None:
        self._folder = parent / _digest(repr(identity))
        for folder in parent.glob("*"):
            with suppress(OSError):  # another run may be removing it too
                if time.time() - folder.stat().st_mtime > _LIFETIME_SECONDS:
                    shutil.rmtree(folder)
        self._lines = self._folder / "entries.jsonl"

    def entries(self) -> Iterator[Entry]:
        with suppress(FileNotFoundError), self._lines.open("rb") as file:
            for line in file:
                with suppress(*UNREADABLE):  # a run that was killed may leave half a line
                    yield msgspec.json.decode(line, type=Entry)

    def add(self, entry: Entry, histories: Sequence[Batch], signals: PastSignals | None) -> None:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if signals:
            document = encode_document((signals.intervals, signals.rollouts, signals.replicas))
            (self._folder / _digest(entry.key)).write_bytes(document)
        for history in histories:
            for channel in {e.channel for e in entry.evidence if e.series == history.stream}:
                np.save(
                    self._points_file(history.stream, channel),
                    points_in(history.rows, history.dim, channel),
                )
        with self._lines.open("ab") as file:
            file.write(b"\n" + msgspec.json.encode(entry))

    def points(self, change: Evidence) -> Points:
        return Points(*np.load(self._points_file(change.series, change.channel), mmap_mode="r"))

    def past(self, merger: str) -> Past:
        """What is known of a workload, if it had signals."""
        if not (file := self._folder / _digest(merger)).exists():
            return Past()
        kind = tuple[list[bytes], list[Rollout], list[dict[str, str]]]
        intervals, rollouts, replicas = decode_document(file.read_bytes(), kind)
        return Past(PackedIntervals(intervals), rollouts, replicas)

    def remove(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _points_file(self, stream: str, channel: int) -> Path:
        return self._folder / f"{_digest(stream)}-{channel}.npy"


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=12).hexdigest()
