"""Keeping each change in the event log once, when the detector is not the one that wrote the log.

After an upgrade, the points since a stream's checkpoint are replayed with the new detector. It may
find a change that the old one had not, which must be logged, or find a logged one again, at once
or some points later, which must not. With the same detector, replay and log agree exactly.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import orjson

import shiftwatch as sw
from shiftwatch_service.store.errors import DamagedError

# Two detectors' estimates of where a clear change began differ by less than this.
_INDEX_TOLERANCE = 10
# A logged change that the detector has not found this many points later, it will not find.
_MAX_EXTRA_DELAY = 1000


class Change(NamedTuple):
    """As much of an event as tells it from others."""

    start: int
    detected: int
    kind: str
    direction: str
    channel: str

    @classmethod
    def of(cls, event: Mapping[str, Any]) -> Self:
        channel = event["channels"][0]["name"] if event["channels"] else ""
        # A slow change of level is a trend to one detector and a step to another.
        kind = "level" if event["kind"] == "trend" else event["kind"]
        return cls(event["index"], event["detected_index"], kind, event["direction"], channel)

    def is_same_as(self, other: "Change", tolerance: int) -> bool:
        if abs(self.detected - other.detected) > _MAX_EXTRA_DELAY:
            return False
        if (self.kind, self.channel) == (other.kind, other.channel):
            last_start = max(self.start, other.start)
            first_detection = min(self.detected, other.detected)
            return self.direction == other.direction and last_start <= first_detection + tolerance
        shortest_delay = min(self.detected - self.start, other.detected - other.start)
        return abs(self.start - other.start) <= tolerance + shortest_delay


class UnmatchedChanges:
    """A stream's logged changes that its present detector has not reported."""

    __slots__ = ("_changes", "_saved", "_tolerance")

    def __init__(self, settings: sw.Settings, saved: bytes = b"") -> None:
        # The paper's method places a change only to within a window.
        self._tolerance = settings.window if settings.method == "gpw" else _INDEX_TOLERANCE
        self._saved = saved
        try:
            self._changes = [Change(*fields) for fields in orjson.loads(saved or b"[]")]
        except (ValueError, TypeError):
            raise DamagedError("its list of unmatched changes is damaged") from None

    def add(self, changes: Iterable[Change]) -> None:
        self._changes += changes

    def take_match(self, change: Change) -> bool:
        """Whether this is one of them. Each is matched once."""
        same = [each for each in self._changes if each.is_same_as(change, self._tolerance)]
        if same:
            self._changes.remove(min(same, key=lambda each: abs(each.start - change.start)))
        return bool(same)

    def fields_to_save(self, next_offset: int) -> dict[str, bytes]:
        """What to set in the stream's state beside a checkpoint at this offset."""
        self._changes = still_findable(self._changes, next_offset)
        saved = orjson.dumps(self._changes, default=tuple) if self._changes else b""
        is_changed, self._saved = saved != self._saved, saved
        return {"unmatched": saved} if is_changed else {}


def still_findable(changes: Sequence[Change], next_offset: int) -> list[Change]:
    return [each for each in changes if each.detected + _MAX_EXTRA_DELAY >= next_offset]
