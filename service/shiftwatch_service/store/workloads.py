"""Reading what is stored of workloads. `Changes` writes it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, overload

import msgspec
from msgspec import Struct

from shiftwatch._interface.histograms import Bucket, as_buckets, as_counts
from shiftwatch._interface.workloads import Interval, Pairs, Release, Rollout, Tally
from shiftwatch_service import stored_schema
from shiftwatch_service.store.commits import KEPT_INTERVALS
from shiftwatch_service.store.damage import UNREADABLE
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.documents import decode_document, with_checksum, without_checksum

STATE, ROSTER = "state", "roster"
# A merger is listed as in use once in so many seconds.
LISTING_SECONDS = 60
_USUAL_INTERVALS = 96


class Member(NamedTuple):
    """A replica's labels, and what it runs."""

    labels: dict[str, str]
    release: Release


class Roster(Struct, rename=stored_schema.ROSTER):
    """As much of a workload's state as its readers need. It is rewritten only when it changes."""

    labels: Pairs = ()
    replicas: dict[str, Member] = {}
    rollouts: list[Rollout] = []


# A tally's fields, in their order. With their names an interval would take twice the room.
_Tally = tuple[
    float | None, float, float | None, float, list[Bucket], float, float, bool | None, bool
]
_DECODER = msgspec.msgpack.Decoder(tuple[float, dict[str, _Tally], bool])


def encode_interval(interval: Interval) -> bytes:
    tallies = {
        name: (
            *(each.rate, each.requests, each.errors, each.passed_on, as_buckets(each.latency)),
            *(each.latency_sum, each.latency_count, each.is_up, each.is_new),
        )
        for name, each in interval.replicas.items()
    }
    return with_checksum(msgspec.msgpack.encode((interval.time, tallies, interval.is_partial)))


def _decode_interval(data: bytes) -> Interval:
    time, tallies, is_partial = _DECODER.decode(without_checksum(data))
    replicas = {name: Tally(*e[:4], as_counts(e[4]), *e[5:]) for name, e in tallies.items()}
    return Interval(time, replicas, is_partial)


class PackedIntervals(Sequence[Interval]):
    """Intervals as they are stored, which are decoded when they are first read."""

    def __init__(self, packed: Sequence[bytes] = ()) -> None:
        self.packed = list(packed)
        self._decoded: dict[int, Interval] = {}

    def __len__(self) -> int:
        return len(self.packed)

    @overload
    def __getitem__(self, at: int) -> Interval: ...

    @overload
    def __getitem__(self, at: slice) -> list[Interval]: ...

    def __getitem__(self, at: int | slice) -> Interval | list[Interval]:
        if isinstance(at, slice):
            return [self[each] for each in range(len(self))[at]]
        if (at := range(len(self))[at]) not in self._decoded:
            if len(self._decoded) >= KEPT_INTERVALS:
                self._decoded.clear()
            self._decoded[at] = _decode_interval(self.packed[at])
        return self._decoded[at]


class WorkloadStore:
    """What is damaged is read as absent. Its owner writes it afresh."""

    def __init__(self, database: Database) -> None:
        self._database, self._keys = database, database.keys

    async def states(self, mergers: Sequence[str]) -> list[bytes | None]:
        return await self._fields(mergers, STATE)

    async def rosters(self, mergers: Sequence[str]) -> dict[str, Roster]:
        found = {}
        for merger, data in zip(mergers, await self._fields(mergers, ROSTER), strict=True):
            if data and (roster := _unless_damaged(decode_document, data, Roster)):
                found[merger] = roster
        return found

    async def in_use(self, since: float) -> list[str]:
        """The mergers that have been written since a Unix time, and perhaps a few more."""
        keys = map(self._keys.workloads, range(self._keys.partitions))
        commands = [("ZRANGEBYSCORE", key, since - LISTING_SECONDS, "+inf") for key in keys]
        return [name.decode() for names in await self._database.each(commands) for name in names]

    async def intervals(self, since: Mapping[str, float]) -> dict[str, PackedIntervals]:
        """By merger, its last intervals: back to a time of its own, as far as they are kept."""
        found = await self.last(list(since), _USUAL_INTERVALS)
        short = [
            merger
            for merger, own in found.items()
            if len(own) == _USUAL_INTERVALS and own[0].time > since[merger]
        ]
        return found | await self.last(short, KEPT_INTERVALS)

    async def last(self, mergers: Sequence[str], count: int) -> dict[str, PackedIntervals]:
        keys = [self._keys.intervals(self._keys.partition_of(each), each) for each in mergers]
        replies = await self._database.each([("LRANGE", key, -count, -1) for key in keys])
        return {
            merger: PackedIntervals(
                [each for each in own if _unless_damaged(without_checksum, each)]
            )
            for merger, own in zip(mergers, replies, strict=True)
        }

    async def _fields(self, mergers: Sequence[str], name: str) -> list[bytes | None]:
        keys = [self._keys.workload(self._keys.partition_of(each), each) for each in mergers]
        return await self._database.each([("HGET", key, name) for key in keys])


def _unless_damaged(decode: Any, *arguments: object) -> Any:
    try:
        return decode(*arguments)
    except UNREADABLE:
        return None
