"""A partition, for as long as one claim to it lasts."""

from array import array
from collections.abc import Iterable
from typing import Any

from shiftwatch_service.store.partitions import Version


class Partition:
    """Once it is lost, nothing more is committed or published for it. A new claim makes another.

    Attributes:
        version: What the store has, unless a commit whose reply was lost has changed it.
        entry_sizes: Of the entries of its log, of which the first has the number `first_entry`.
        pinned: For each round under way, an entry that the round's own cannot come before.
        joins: Those that have been read from the store, by stream; and so the workloads' mergers.
    """

    def __init__(self, number: int, version: Version, entry_sizes: Iterable[int]) -> None:
        self.number, self.version, self.is_held = number, version, True
        self.attempts = version.commits
        self.entry_sizes, self.first_entry = array("I", entry_sizes), 0
        self.looked_at = 0  # the entry at which compaction last did
        self.pinned: list[int] = []
        self.joins: dict[str, Any] = {}

    @property
    def next_entry(self) -> int:
        return self.first_entry + len(self.entry_sizes)
