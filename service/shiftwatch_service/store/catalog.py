"""Finding streams, and reading their state."""

from collections.abc import AsyncIterator, Callable, Sequence

from shiftwatch_service.store.database import Argument, Call, Database, Script
from shiftwatch_service.store.records import decode_listing

_SEARCH = Script("search")

# One call holds Redis for a few milliseconds, and one page makes a bounded number of calls.
_STREAMS_PER_CALL = 4000
_CALLS_PER_PAGE = 8
_CANDIDATES_PER_CALL = 250
_LISTINGS_PER_CALL = 500


class Catalog:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._keys = database.keys

    async def search(
        self,
        words: Sequence[str],
        labels: Sequence[str],
        after: str,
        limit: int,
        accepts: Callable[[str, dict[str, str]], bool] | None = None,
    ) -> tuple[list[str], str | None]:
        """Ids in order, and the id to continue after, or None at the end.

        Args:
            words: Each must occur in the id or in a label's `name=value`, in any ASCII case.
            labels: Each is a `name=value` that the stream must have.
            accepts: A further test, of an id and its labels.
        """
        terms: list[Argument] = [len(words), *words, *(f"\0{label}\0" for label in labels)]
        found: list[str] = []
        # How far each unfinished partition has been searched.
        reached = dict.fromkeys(range(self._keys.partitions), after)
        for attempt in range(_CALLS_PER_PAGE):
            wanted = max(limit + 1, _CANDIDATES_PER_CALL if accepts and attempt else 0)
            calls = [
                Call([self._keys.catalog(partition)], [start, wanted, _STREAMS_PER_CALL, *terms])
                for partition, start in reached.items()
            ]
            replies = await self._database.run_each(_SEARCH, calls)
            listed = (decode_listing(each) for listings, _ in replies for each in listings)
            found += [stream for stream, own in listed if not accepts or accepts(stream, own)]
            lasts = zip(reached, (last.decode() for _, last in replies), strict=True)
            reached = {partition: last for partition, last in lasts if last}
            horizon = min(reached.values(), default=None)
            certain = sorted(stream for stream in found if horizon is None or stream <= horizon)
            if len(certain) > limit:
                return certain[:limit], certain[limit - 1]
            if horizon is None:
                break
        return certain, horizon

    async def listings(self) -> AsyncIterator[list[tuple[str, dict[str, str]]]]:
        """The id and the labels of every stream, a few hundred at a time."""
        for partition in range(self._keys.partitions):
            after, key = b"-", self._keys.catalog(partition)
            while True:
                command = ("ZRANGEBYLEX", key, after, "+", "LIMIT", 0, _LISTINGS_PER_CALL)
                [listings] = await self._database.each([command])
                yield list(map(decode_listing, listings))
                if len(listings) < _LISTINGS_PER_CALL:
                    break
                after = b"(" + listings[-1]

    async def field_of_each(self, streams: Sequence[str], name: str) -> dict[str, bytes]:
        """A field of the state, for the streams that have it."""
        states = (self._keys.state(self._keys.partition_of(each), each) for each in streams)
        found = await self._database.each([("HGET", state, name) for state in states])
        return {stream: each for stream, each in zip(streams, found, strict=True) if each}
