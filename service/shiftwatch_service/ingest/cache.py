"""The streams that a worker keeps between batches."""

import random
from collections.abc import Collection, Iterable, Mapping
from itertools import chain, repeat

from shiftwatch_service.ingest.cached_stream import CachedStream

# Monitoring systems visit their series in a cycle, and a least-recently-used cache that is a
# little too small for a cycle misses every time. So only this share of newcomers
# joins as most recent (bimodal insertion). The rest go first, unless they are used again.
_NEWCOMER_SHARE = 1 / 16


class StreamCache:
    """A stream is taken out to be changed and put back once committed, so all here are stored."""

    def __init__(self, max_bytes: int) -> None:
        # Both are in the order of use, and newcomers are evicted first, the latest first.
        self._streams: dict[str, CachedStream] = {}
        self._newcomers: dict[str, CachedStream] = {}
        self._free = self._max_bytes = max_bytes

    def take_all(self, stream_ids: Collection[str]) -> list[CachedStream | None]:
        found = (
            map(self._newcomers.pop, stream_ids, repeat(None)) if self._newcomers else repeat(None)
        )
        streams = list(map(self._streams.pop, stream_ids, found))
        self._free += sum([stream.nbytes for stream in streams if stream])
        return streams

    def get(self, stream_id: str) -> CachedStream | None:
        """Only to look at."""
        return self._streams.get(stream_id) or self._newcomers.get(stream_id)

    def put_all(self, streams: Mapping[str, CachedStream], newcomers: Iterable[str] = ()) -> None:
        """Put streams in as the most recent, except for most of those that were not here before."""
        expected = len(self._streams) + len(streams)
        self._streams.update(streams)
        self._free -= sum([stream.nbytes for stream in streams.values()])
        if len(self._streams) < expected or not self._newcomers.keys().isdisjoint(streams.keys()):
            # Two requests had a copy of one stream, as happens after a wait for its lock timed out.
            for stream_id in streams:
                self._newcomers.pop(stream_id, None)
            self._free = self._max_bytes - sum(each.nbytes for each in self.streams())
        for stream_id in newcomers:
            if stream_id in streams and random.random() >= _NEWCOMER_SHARE:
                self._newcomers[stream_id] = self._streams.pop(stream_id)
        if self._free < 0:
            self._evict()

    def written_before(self, moment: float) -> list[CachedStream]:
        """The streams whose last commit, as far as this worker knows, was before a Unix time."""
        return [stream for stream in self.streams() if stream.written < moment]

    def streams(self) -> Iterable[CachedStream]:
        return chain(self._streams.values(), self._newcomers.values())

    def _evict(self) -> None:
        while self._free < 0 and self._newcomers:
            self._free += self._newcomers.popitem()[1].nbytes
        oldest = []
        for stream_id, stream in self._streams.items():
            if self._free >= 0:
                break
            oldest.append(stream_id)
            self._free += stream.nbytes
        for stream_id in oldest:
            del self._streams[stream_id]
