"""Read the log from its newest event back, for a page of events or for a summary of many."""

import heapq
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson

from shiftwatch._interface.wording import unix_seconds
from shiftwatch_service.config.search import SeriesSearch
from shiftwatch_service.store.events import Cursor, EventLog

_PAGE = 500
_MOST_READ = 20_000  # events for one request
# An event is stored after its change began, unless its sender's clock is ahead: by this at most.
_CLOCK_SKEW_SECONDS = 600
_BINS = 96
_MOST_RANKED, _MOST_LATEST = 200, 30


@dataclass(frozen=True, slots=True)
class Scope:
    """What a page shows. The span is that of a change's `time`."""

    search: SeriesSearch
    since: float | None = None
    until: float | None = None
    kind: str = ""
    direction: str = ""
    min_magnitude: float = 0

    def accepts(self, event: dict[str, Any], start: float) -> bool:
        return (
            (self.since is None or start >= self.since)
            and (self.until is None or start <= self.until)
            and self.kind in ("", event["kind"])
            and self.direction in ("", event["direction"])
            and event.get("magnitude", 0) >= self.min_magnitude
            and self.search.matches(event["stream"], event["labels"])
        )


class Match(NamedTuple):
    event: dict[str, Any]
    start: float
    stored: float

    @property
    def place(self) -> tuple[float, str]:
        """In the order of the changes' starts."""
        return self.start, self.event["id"]


@dataclass(slots=True)
class Scan:
    """One request's reading.

    Attributes:
        before: Where it has got to, or None once no older event can be in scope.
    """

    log: EventLog
    scope: Scope
    before: Cursor | None

    async def matches(self) -> AsyncIterator[Match]:
        oldest_ms = 1000 * ((self.scope.since or 0) - _CLOCK_SKEW_SECONDS)
        for _ in range(_MOST_READ // _PAGE):
            if self.before is None:
                return
            page = await self.log.read_back(self.before, _PAGE)
            page = [entry for entry in page if entry.position.milliseconds >= oldest_ms]
            for entry in page:
                event = orjson.loads(entry.event)
                if self.scope.accepts(event, start := unix_seconds(event["time"])):
                    yield Match(event, start, entry.position.milliseconds / 1000)
            self.before = self.before.back_to(*page) if len(page) == _PAGE else None


async def latest_begun(scan: Scan, before: tuple[float, str] | None, count: int) -> list[Match]:
    """Of one scan, the changes that began last before a place. The log has another order."""
    found: list[tuple[tuple[float, str], float, Match]] = []  # a heap
    async for match in scan.matches():
        if len(found) == count and match.stored + _CLOCK_SKEW_SECONDS < found[0][2].start:
            break
        if before is None or match.place < before:
            push = heapq.heappush if len(found) < count else heapq.heappushpop
            push(found, (match.place, match.stored, match))
    return [match for *_, match in sorted(found, reverse=True)]


async def summarise(scan: Scan) -> dict[str, Any]:
    """The rises and falls in equal bins, the latest, and the streams with the largest."""
    starts: dict[str, list[float]] = {"up": [], "down": []}
    largest: dict[str, float] = {}
    latest: list[dict[str, Any]] = []
    async for event, start, _ in scan.matches():
        latest.append(event)
        if len(latest) > _PAGE:
            latest = _detected_last(latest)
        starts[event["direction"]].append(start)
        largest[event["stream"]] = max(largest.get(event["stream"], 0), event.get("magnitude", 0))

    every, scope = [*starts["up"], *starts["down"]], scan.scope
    end = max([time.time(), *every]) if scope.until is None else scope.until
    first = min([end - 60, *every]) if scope.since is None else scope.since
    bins = {direction: [0] * _BINS for direction in starts}
    for direction, own in starts.items():
        for start in own:
            bins[direction][min(int(_BINS * (start - first) / (end - first or 1)), _BINS - 1)] += 1
    return {
        "start": first,
        "end": end,
        **bins,
        "total": len(every),
        "is_complete": scan.before is None,
        "latest": _detected_last(latest),
        "streams": sorted(largest, key=largest.__getitem__, reverse=True)[:_MOST_RANKED],
    }


def _detected_last(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Events of one batch are logged together, whatever their own times."""
    return heapq.nlargest(
        _MOST_LATEST, events, key=lambda each: unix_seconds(each["detected_time"])
    )
