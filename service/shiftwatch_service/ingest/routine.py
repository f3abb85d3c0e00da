"""A short cut for what monitoring systems nearly always send: the next point of cached streams.

It stores what a job for each point would, but works on whole columns where it can.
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
from shiftwatch_service.ingest.cached_stream import CachedStream, checkpoint_is_due
from shiftwatch_service.ingest.deduplication import Advance
from shiftwatch_service.ingest.executor import Executor
from shiftwatch_service.store.records import HEAD_COLUMNS, Head, encode_points
from shiftwatch_service.store.streams import STEP, StreamStore, Write

_STREAMS_AT_ONCE = 128  # the event loop can have a turn after so many
# Redis copies the rows that wait with each new one, and moving them to the ring takes a whole
# write. The sum of the two costs is least near this many.
_ROWS_BETWEEN_WRITES = 64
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

        self._streams: list[CachedStream] = list(compress(cached, chosen))
        self.streams = dict(zip(compress(scrape.streams, chosen), self._streams, strict=True))
        self.left_out: list[int] = np.flatnonzero(~routine).tolist()
        self.outrun: list[int] = []
        self._positions = np.flatnonzero(routine)
        self._timestamps, self._values = scrape.timestamps[routine], scrape.values[routine]
        self._missing = ~np.isfinite(self._values[:, 0])
        self._steps = self._plan(columns.view(STEP["head"])[routine])
        self._events: dict[int, Event] = {}

    async def commit(self, store: StreamStore, computer: Executor) -> Receipt:
        """Returns the totals. A stream that met another worker's write leaves `streams`."""
        count = len(self._streams)
        await computer.for_each(range(0, count, _STREAMS_AT_ONCE), self._detect, count)
        whole = self._needs_whole_write()
        writes = [self._write(at) for at in np.flatnonzero(whole).tolist()]
        streams, steps = list(compress(self._streams, (~whole).tolist())), self._steps[~whole]
        for stream, head in zip(streams, steps["head"].tolist(), strict=True):
            stream.head = head
        conflicts = await store.extend([stream.address for stream in streams], steps)
        if conflicts := conflicts | await store.commit(writes):
            self._give_up(conflicts)
        missing, events = int(self._missing.sum()), list(self._events.values())
        return Receipt(len(self.streams), 0, missing, 0, events)

    def _plan(self, heads: NDArray[np.void]) -> NDArray[np.void]:
        """Each stream's step from its head to the one that follows its point."""
        steps = np.empty(len(heads), STEP)
        steps["expected"] = steps["head"] = heads
        steps["row"] = np.frombuffer(encode_points(self._timestamps, self._values), STEP["row"])
        after = steps["head"].view(HEAD_COLUMNS)
        after["next_offset"] += 1
        after["checksum"] = list(map(zlib.crc32, steps["row"].tolist(), after["checksum"].tolist()))
        after["last_time"] = self._timestamps.view(np.int64)
        after["missing"] += self._missing
        after["written"] = time.time()
        return steps

    def _detect(self, first: int) -> None:
        part = slice(first, first + _STREAMS_AT_ONCE)
        detectors = [stream.detector for stream in self._streams[part]]
        changes = sw.update_each(detectors, self._values[part], self._timestamps[part])
        for at, change in changes.items():
            self._events[first + at] = self._streams[first + at].event_for(change)

    def _needs_whole_write(self) -> NDArray[np.bool_]:
        """Which streams have more to store than their step."""
        after = self._steps["head"].view(HEAD_COLUMNS)
        phases = np.array([stream.checkpoint_phase for stream in self._streams], np.int64)
        whole: NDArray[np.bool_] = (
            checkpoint_is_due(after["next_offset"], 1, phases, after["history"])
            | (after["next_offset"] % _ROWS_BETWEEN_WRITES == 0)
            | (after["points_needed"] > 0)
        )
        whole[list(self._events)] = True
        return whole

    def _write(self, at: int) -> Write:
        stream, row = self._streams[at], self._steps["row"][at].tobytes()
        advance = Advance(row, 1, self._timestamps.item(at), self._missing.item(at))
        events = [self._events[at]] if at in self._events else []
        return stream.record(Head.decode(stream.head), advance, events)

    def _give_up(self, conflicts: set[bytes]) -> None:
        for at, (name, stream) in enumerate(list(self.streams.items())):
            if stream.address.id in conflicts:
                del self.streams[name]
                self.outrun.append(int(self._positions[at]))
                self._events.pop(at, None)
                self._missing[at] = False
