"""The changes that an owner makes to a partition, and the script that applies them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import orjson

from shiftwatch_service.store.checksums import entry_checksum
from shiftwatch_service.store.damage import KEPT_SECONDS
from shiftwatch_service.store.database import Argument, Call, Database, Script
from shiftwatch_service.store.keys import Keys
from shiftwatch_service.store.partitions import Version

COMMIT = Script("commit", uses="pages")
_COMMIT_WHEN_FULL = Script("commit", uses="pages", flags="allow-oom")
# Once nothing waits, a join holds only the last totals, which the next rate is taken from.
_IDLE_JOIN_SECONDS = 7 * 86_400
KEPT_INTERVALS = 720
_MOST_PAGES_AT_ONCE = 1_000  # Lua's `unpack` fails near 8,000 items


class Changes:
    """Commands for one partition, as commit.lua takes them.

    Attributes:
        commands: For each, its name and its numbers of keys and of arguments.
        entry: What to append to the log, if anything.
    """

    __slots__ = ("_names", "_partition", "args", "commands", "entry", "keys")

    def __init__(self, names: Keys, partition: int) -> None:
        self._names, self._partition = names, partition
        self.keys: list[Argument] = []
        self.args: list[Argument] = []
        self.commands: list[str | int] = []
        self.entry = b""

    def _add(self, name: str, key: str, *args: Argument) -> None:
        self.keys.append(key)
        self.args += args
        self.commands += (name, 1, len(args))

    def append_to_log(self, entry: bytes) -> None:
        self.entry = entry
        self._add("RPUSH", self._names.log(self._partition), entry)

    def trim_log(self, entries: int) -> None:
        self._add("LTRIM", self._names.log(self._partition), entries, -1)

    def set_head(self, stream: str, head: bytes, *, was_current: bool) -> None:
        self._add("HSET", self._names.heads(self._partition), stream, head)
        if not was_current:
            self._add("HDEL", self._names.old_heads(self._partition), stream)
            # The claims of scopes that were made for it now last as long as it does.
            self._add("PERSIST", self._names.state(self._partition, stream))

    def add_pages(self, stream: str, pages: Sequence[bytes], first_kept: int) -> None:
        key = self._names.points(self._partition, stream)
        for first in range(0, len(pages), _MOST_PAGES_AT_ONCE):
            self._add("RPUSH", key, *pages[first : first + _MOST_PAGES_AT_ONCE])
        if pages and first_kept > 0:
            self._add("TRIM", key, first_kept)

    def delete_pages(self, stream: str) -> None:
        self._add("DEL", self._names.points(self._partition, stream))

    def set_fields(self, stream: str, fields: Mapping[str, bytes]) -> None:
        if fields:
            self._add("HSET", self._names.state(self._partition, stream), *_flattened(fields))

    def delete_fields(self, stream: str, names: Iterable[str]) -> None:
        self._add("HDEL", self._names.state(self._partition, stream), *names)

    def set_listing(self, stream: str, listing: str) -> None:
        self._delete_listing(stream)
        self._add("ZADD", self._names.catalog(self._partition), 0, listing)

    def add_event(self, stream: str, event: bytes, outlook: bytes) -> None:
        self._add_entry(self._names.events(self._partition), stream, event, outlook)
        self._add("INDEX", self._names.event_index(self._partition), stream)
        self.set_fields(stream, {"last_change": event})

    def add_excursion(self, stream: str, excursion: bytes, outlook: bytes) -> None:
        self._add_entry(self._names.excursions(self._partition), stream, excursion, outlook)

    def unindex_events(self, stream: str) -> None:
        """They stay in the log, where sinks may still need them."""
        index = self._names.event_index(self._partition)
        self._add("ZREMRANGEBYLEX", index, f"[{stream} ", f"({stream}!")

    def delete_stream(self, stream: str) -> None:
        names, partition = self._names, self._partition
        self._add("HDEL", names.heads(partition), stream)
        self._add("HDEL", names.old_heads(partition), stream)
        self._add("DEL", names.state(partition, stream))
        self._delete_listing(stream)
        self.unindex_events(stream)
        self.delete_pages(stream)
        self.delete_join(stream)

    def set_aside(self, stream: str) -> None:
        """Keep a copy of a damaged stream's points and state for a time."""
        for part in ("points", "state"):
            copy = self._names.within(self._partition, f"damaged-{part}:{stream}")
            self.keys += (self._names.within(self._partition, f"{part}:{stream}"), copy)
            self.args.append("REPLACE")
            self.commands += ("COPY", 2, 1)
            self._add("EXPIRE", copy, KEPT_SECONDS)

    def set_join(self, stream: str, fields: Mapping[str, bytes]) -> None:
        self._add("HSET", self._names.join(self._partition, stream), *_flattened(fields))

    def schedule_join(self, stream: str, due: float | None) -> None:
        """`due` is when the first of its waiting rows is, if any waits."""
        join = self._names.join(self._partition, stream)
        waiting = self._names.joins_due(self._partition)
        if due is None:
            self._add("ZREM", waiting, stream)
            self._add("EXPIRE", join, _IDLE_JOIN_SECONDS)
        else:
            self._add("ZADD", waiting, due, stream)
            self._add("PERSIST", join)

    def delete_join(self, stream: str) -> None:
        self._add("DEL", self._names.join(self._partition, stream))
        self._add("ZREM", self._names.joins_due(self._partition), stream)

    def set_workload(self, merger: str, fields: Mapping[str, bytes]) -> None:
        self._add("HSET", self._names.workload(self._partition, merger), *_flattened(fields))

    def add_intervals(self, merger: str, intervals: Sequence[bytes]) -> None:
        if intervals:
            key = self._names.intervals(self._partition, merger)
            self._add("RPUSH", key, *intervals[-KEPT_INTERVALS:])
            self._add("LTRIM", key, -KEPT_INTERVALS, -1)

    def keep_workload(self, merger: str, now: float) -> None:
        """List it as in use, and put off its expiry."""
        names, partition = self._names, self._partition
        self._add("ZADD", names.workloads(partition), now, merger)
        self._add("ZREMRANGEBYSCORE", names.workloads(partition), 0, now - _IDLE_JOIN_SECONDS)
        self._add("EXPIRE", names.workload(partition, merger), _IDLE_JOIN_SECONDS)
        self._add("EXPIRE", names.intervals(partition, merger), _IDLE_JOIN_SECONDS)

    def _delete_listing(self, stream: str) -> None:
        catalog = self._names.catalog(self._partition)
        self._add("ZREMRANGEBYLEX", catalog, f"[{stream}\0", f"({stream}\1")

    def _add_entry(self, log: str, stream: str, event: bytes, outlook: bytes) -> None:
        checksum = entry_checksum(stream.encode(), event, outlook)
        fields = ("stream", stream, "event", event, "outlook", outlook, "checksum", checksum)
        self._add("XADD", log, "*", *fields)


def _flattened(fields: Mapping[str, bytes]) -> list[Argument]:
    return [part for name, value in fields.items() for part in (name, value)]


class Commit(NamedTuple):
    partition: int
    expected: Version
    version: Version
    changes: Sequence[Changes]


async def commit(database: Database, commits: Sequence[Commit], *, when_full: bool) -> set[int]:
    """Returns the partitions that had another version. If this raises, any may have been applied.

    Args:
        when_full: Whether to go on although Redis is out of memory, as changes that free some do.
    """
    calls, owners = [], {}
    for partition, expected, version, changes in commits:
        keys: list[Argument] = [owner := database.keys.owner(partition)]
        args: list[Argument] = []
        plan: list[str | int] = [str(expected), str(version)]
        for each in changes:
            keys += each.keys
            args += each.args
            plan += each.commands
        # The client takes longer over an argument than JSON takes over ten.
        calls.append(Call(keys, [orjson.dumps(plan), *args]))
        owners[owner] = partition
    replies = await database.run_together(_COMMIT_WHEN_FULL if when_full else COMMIT, calls)
    return {owners[key.decode()] for fenced in replies for key in fenced}
