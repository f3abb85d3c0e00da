"""The streams that a worker owns, in arrays by slot."""

from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from shiftwatch._interface.compiled import Integers, Records
from shiftwatch_service.ingest.detection.open_stream import OpenStream
from shiftwatch_service.store.packing.heads import HEAD, Status, blank_heads

NO_SLOT = 0  # it stays blank, and stands for every stream that does not exist
_RAW_HEAD = np.dtype((np.void, HEAD.itemsize))  # NumPy copies these whole, and records by field


class StreamTable:
    """It holds only what has been committed, but for detectors that a round is running.

    Attributes:
        pages: The open pages, whose points the store has in its logs alone.
        open: The streams whose detectors are in memory. These are a cache.
    """

    def __init__(self, cache_bytes: int) -> None:
        self.heads: Records = blank_heads(1)
        self.ids, self.pages = [""], [bytearray()]
        self.open: list[OpenStream | None] = [None]
        self.free_bytes = cache_bytes
        self._slots: dict[str, int] = {}
        self._free_slots: list[int] = []

    def find(self, streams: Iterable[str]) -> list[int]:
        return list(map(self._slots.get, streams, repeat(NO_SLOT)))

    def slots_in(self, partition: int) -> Integers:
        heads = self.heads
        return np.flatnonzero(
            (heads["partition"] == partition) & (heads["status"] != Status.ABSENT)
        )

    def add(self, stream: str) -> int:
        """A slot, whose head is still to be put."""
        if not self._free_slots:
            self._grow()
        slot = self._slots[stream] = self._free_slots.pop()
        self.ids[slot], self.pages[slot] = stream, bytearray()
        return slot

    def remove(self, slots: Sequence[int]) -> None:
        self.close(slots)
        for slot in slots:
            del self._slots[self.ids[slot]]
            self.ids[slot], self.pages[slot] = "", self.pages[NO_SLOT]
        self.put_heads(np.array(slots, np.int64), blank_heads(len(slots)))
        self._free_slots += slots

    def put_heads(self, slots: Integers, heads: Records) -> None:
        self.heads.view(_RAW_HEAD)[slots] = heads.view(_RAW_HEAD)

    def keep_open(self, slot: int, stream: OpenStream) -> None:
        """A full cache takes no more. Senders go round their series, so evicting would not help."""
        self.close([slot])
        if stream.nbytes <= self.free_bytes:
            self.open[slot] = stream
            self.free_bytes -= stream.nbytes

    def close(self, slots: Iterable[int]) -> None:
        for slot in slots:
            if stream := self.open[slot]:
                self.open[slot] = None
                self.free_bytes += stream.nbytes

    def _grow(self) -> None:
        old, more = len(self.ids), len(self.ids) // 8 + 16
        self.heads = np.concatenate(
            [self.heads.view(_RAW_HEAD), blank_heads(more).view(_RAW_HEAD)]
        ).view(HEAD)
        self.ids += [""] * more
        self.pages += [self.pages[NO_SLOT]] * more
        self.open += [None] * more
        self._free_slots += reversed(range(old, old + more))
