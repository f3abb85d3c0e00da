"""A short cut for what monitoring systems nearly always send: the next point of cached streams.

It makes the same writes as a job for each point would, but works on whole columns where it can.
"""

import time
import zlib
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shiftwatch as sw
from shiftwatch_service.ingest.batches import Event, Receipt, Scrape
from shiftwatch_service.ingest.computer import Computer
from shiftwatch_service.ingest.live import LiveStream, checkpoint_is_due
from shiftwatch_service.ingest.selection import Advance
from shiftwatch_service.store.records import HEAD_COLUMNS, SINGLE_ROW, Head, encode_points
from shiftwatch_service.store.streams import StreamStore, Write

_STREAMS_A_STEP = 64  # the event loop can have a turn between steps
_UNSURE = bytes(HEAD_COLUMNS.itemsize)  # stands for a head that cannot be relied on; its dim is 0


class Routine:
    """The points of a scrape that need no check but the commit's.

    Attributes:
        streams: Those that take such a point, by id.
        left_out: The positions in the scrape of the other points.
        outrun: The positions of the points whose commit met another worker's write.
    """

    def __init__(self, scrape: Scrape, cached: Sequence[Any]) -> None:
        heads = [
            stream.head
            if stream and stream.template is template and not stream.wariness
            else _UNSURE
            for stream, template in zip(cached, scrape.templates, strict=True)
        ]
        columns = np.frombuffer(b"".join(heads), HEAD_COLUMNS)
        routine = (columns["dim"] == 1) & (scrape.timestamps.view(np.int64) > columns["last_time"])
        chosen = routine.tolist()

        self._streams: list[LiveStream] = list(compress(cached, chosen))
        self.streams = dict(zip(compress(scrape.streams, chosen), self._streams, strict=True))
        self.left_out: list[int] = np.flatnonzero(~routine).tolist()
        self.outrun: list[int] = []
        self._positions = np.flatnonzero(routine)
        self._heads = _as_records(columns)[routine].view(HEAD_COLUMNS)
        self._timestamps, self._values = scrape.timestamps[routine], scrape.values[routine]
        self._missing = ~np.isfinite(self._values[:, 0])
        self._events: dict[int, Event] = {}

    async def commit(self, store: StreamStore, computer: Computer) -> Receipt:
        """Returns the totals. A stream that met another worker's write leaves `streams`."""
        count = len(self._streams)
        await computer.for_each(range(0, count, _STREAMS_A_STEP), self._detect, count)
        if conflicts := await store.commit(self._writes()):
            for at, (name, stream) in enumerate(list(self.streams.items())):
                if stream.address.id in conflicts:
                    del self.streams[name]
                    self.outrun.append(int(self._positions[at]))
                    self._events.pop(at, None)
                    self._missing[at] = False
        missing, events = int(self._missing.sum()), list(self._events.values())
        return Receipt(len(self.streams), 0, missing, 0, events)

    def _detect(self, first: int) -> None:
        step = slice(first, first + _STREAMS_A_STEP)
        detectors = [stream.detector for stream in self._streams[step]]
        changes = update_each(detectors, self._values[step], self._timestamps[step])
        for at, change in changes.items():
            self._events[first + at] = self._streams[first + at].event_for(change)

    def _writes(self) -> list[Write]:
        streams, heads = self._streams, self._heads
        points = encode_points(self._timestamps, self._values)
        rows = np.frombuffer(points, f"V{SINGLE_ROW.size}").tolist()
        heads["next_offset"] += 1
        heads["checksum"] = list(map(zlib.crc32, rows, heads["checksum"].tolist()))
        heads["last_time"] = self._timestamps.view(np.int64)
        heads["missing"] += self._missing
        heads["written"] = time.time()
        writes = []
        for stream, head, row in zip(streams, _as_records(heads).tolist(), rows, strict=True):
            writes.append(Write(stream.address, stream.head, head, row))
            stream.head = head

        # A few have more to write than a row and a head, which only the stream can do.
        phases = np.array([stream.checkpoint_phase for stream in streams], np.int64)
        due = checkpoint_is_due(heads["next_offset"], 1, phases, heads["history"])
        for at in {*np.flatnonzero(due | (heads["points_needed"] > 0)).tolist(), *self._events}:
            stream, events = streams[at], [self._events[at]] if at in self._events else []
            stream.head = writes[at].expected
            advance = Advance(rows[at], 1, int(heads["last_time"][at]), int(self._missing[at]))
            writes[at] = stream.record(Head.decode(stream.head), advance, events)
        return writes


def _as_records(columns: NDArray[np.void]) -> NDArray[np.void]:
    """Whole rows, which NumPy copies without a look at their fields, and lists as bytes."""
    return columns.view(f"V{columns.itemsize}")


def _update_in_turn(detectors: Any, values: Any, timestamps: Any) -> dict[int, sw.ChangePoint]:
    found = (each.update(values[at], timestamps[at : at + 1]) for at, each in enumerate(detectors))
    return {at: changes[0] for at, changes in enumerate(found) if changes}


update_each = getattr(sw, "update_each", _update_in_turn)
