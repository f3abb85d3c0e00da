"""The live streams that a worker keeps between batches."""

import random
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from itertools import repeat

from shiftwatch_service.ingest.cached_stream import CachedStream

# Monitoring systems visit their series in a cycle, and a least-recently-used cache that is a
# little too small for a cycle misses every time. So only this share of newcomers
# joins as most recent (bimodal insertion). The rest go first, unless they are used again.
_NEWCOMER_SHARE = 1 / 16


class StreamCache:
    """A stream is taken out to be changed and put back once committed, so all here are stored."""

    def __init__(self, max_bytes: int) -> None:
        self._streams: OrderedDict[str, CachedStream] = OrderedDict()
        self._free = max_bytes

    def take(self, stream_id: str) -> CachedStream | None:
        stream = self._streams.pop(stream_id, None)
        if stream is not None:
            self._free += stream.nbytes
        return stream

    def take_all(self, stream_ids: Iterable[str]) -> list[CachedStream | None]:
        streams = list(map(self._streams.pop, stream_ids, repeat(None)))
        self._free += sum([stream.nbytes for stream in streams if stream])
        return streams

    def put_back(self, streams: Mapping[str, CachedStream]) -> None:
        """Put streams that `take_all` gave, as the most recent."""
        self.take_all(filter(self._streams.__contains__, streams))
        self._streams.update(streams)
        self._free -= sum([stream.nbytes for stream in streams.values()])
        self._evict()

    def put(self, stream_id: str, stream: CachedStream, *, newcomer: bool) -> None:
        if stream_id in self._streams:
            self.take(stream_id)
        self._streams[stream_id] = stream
        self._free -= stream.nbytes
        if newcomer and random.random() >= _NEWCOMER_SHARE:
            self._streams.move_to_end(stream_id, last=False)
        self._evict()

    def _evict(self) -> None:
        while self._free < 0:
            self._free += self._streams.popitem(last=False)[1].nbytes
