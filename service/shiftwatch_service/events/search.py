"""Find the events that meet some conditions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import orjson

from shiftwatch._interface.wording import unix_seconds
from shiftwatch_service.config.labels import labels_to_match
from shiftwatch_service.config.selectors import Selector, decide_any
from shiftwatch_service.store.events import Cursor, Entry, EventLog

_PAGE = 1000
_MOST_READ = 50_000  # events for one request, which is about a second's work


@dataclass(frozen=True, slots=True)
class Conditions:
    """All must hold, but any of the selectors will do. The span is that of the change's `time`."""

    since: float | None = None
    until: float | None = None
    labels: Sequence[str] = ()
    selectors: Sequence[Selector] = ()

    def accepts(self, entry: Entry) -> bool:
        event = orjson.loads(entry.event)
        time = unix_seconds(event["time"])
        pairs = [f"{name}={value}" for name, value in event["labels"].items()]
        return (
            (self.since is None or time >= self.since)
            and (self.until is None or time <= self.until)
            and all(label in pairs for label in self.labels)
            and decide_any(self.selectors, labels_to_match(event))
        )


class Found(NamedTuple):
    """A page of events.

    Attributes:
        is_cut_short: Whether the search stopped for its work, with more of the log to read.
    """

    entries: list[Entry]
    cursor: Cursor
    is_cut_short: bool


async def search(
    log: EventLog, conditions: Conditions, after: Cursor, limit: int, stream: str | None
) -> Found:
    """The first events after a cursor."""
    if conditions == Conditions():
        entries = await log.read(after, limit, stream)
        return Found(entries, after.past(*entries), is_cut_short=False)
    found: list[Entry] = []
    for _ in range(_MOST_READ // _PAGE):
        page = await log.read(after, _PAGE, stream)
        for read, entry in enumerate(page, 1):
            if conditions.accepts(entry):
                found.append(entry)
            if len(found) == limit:
                return Found(found, after.past(*page[:read]), is_cut_short=False)
        after = after.past(*page)
        if len(page) < _PAGE:
            return Found(found, after, is_cut_short=False)
    return Found(found, after, is_cut_short=True)


async def search_tail(
    log: EventLog, conditions: Conditions, limit: int, stream: str | None
) -> Found:
    """The newest events, oldest first."""
    if conditions == Conditions():
        return Found(*await log.tail(limit, stream), is_cut_short=False)
    count = _PAGE
    while True:
        page, cursor = await log.tail(count, stream)
        found = list(filter(conditions.accepts, page))[-limit:]
        is_complete = len(found) == limit or len(page) < count
        if is_complete or count >= _MOST_READ:
            return Found(found, cursor, is_cut_short=not is_complete)
        count = min(8 * count, _MOST_READ)
