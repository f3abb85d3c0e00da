"""Read and expire stored incidents."""

import math
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from shiftwatch_service.config.search import SeriesSearch
from shiftwatch_service.incidents.feedback import StoredFeedback
from shiftwatch_service.incidents.members import series_in
from shiftwatch_service.incidents.notices import last_notice
from shiftwatch_service.incidents.record import Record
from shiftwatch_service.store.incidents import IncidentStore, Table

_PAGE = 500
_RECORDS_PER_READ = 25
_Series = tuple[str, dict[str, str]]  # an id and labels


@dataclass(frozen=True, slots=True)
class Search:
    """Conditions that must all hold. An incident must have been open at some time in the span."""

    status: Literal["open", "resolved"] | None = None
    since: float | None = None
    until: float | None = None
    labels: Sequence[str] = ()
    stream: str | None = None
    series: SeriesSearch = SeriesSearch()  # noqa: RUF009 - any of its series may match

    def accepts(self, outline: dict[str, Any]) -> bool:
        end = outline["end"]
        return (
            self.status in (None, "open" if end is None else "resolved")
            and (self.since is None or end is None or end >= self.since)
            and (self.until is None or outline["start"] <= self.until)
            and (outline.get("is_partial") or set(self.labels) <= set(outline["labels"]))
        )

    def accepts_series(self, record: Record, others: Sequence[_Series] = ()) -> bool:
        """`others` are those of its series that the record does not list."""
        listed = [(each.series, each.event["labels"]) for each in record.suspects]
        groups = [("", {**(record.labels or {}), **group}) for group in record.groups]
        series = [*listed, *groups, *others]
        if self.stream is not None and self.stream not in dict(series):
            return False
        return any(self.series.matches(*each) for each in series) and all(
            any(label in map("=".join, labels.items()) for _, labels in series)
            for label in self.labels
        )


class OpenIncidents(NamedTuple):
    """The first that match; how many do, and of those page no one; and how many are open."""

    records: list[Record]
    matching: int
    silent: int
    total: int


class Archive:
    def __init__(self, store: IncidentStore) -> None:
        self._store = store

    async def page(
        self, search: Search, after: int | None, limit: int, *, newest_first: bool = False
    ) -> tuple[list[Record], int | None]:
        """Some records, and the number to continue after if there are more."""
        found: list[tuple[Record, int]] = []
        async for numbers in self._matching(
            search, after, min(limit + 1, _RECORDS_PER_READ), newest_first
        ):
            found += [(each, numbers[each.id]) for each in await self._accepted(search, [*numbers])]
            if len(found) > limit:
                break
        following = found[limit - 1][1] if len(found) > limit else None
        return [record for record, _ in found[:limit]], following

    async def open_by_severity(self, series: SeriesSearch, limit: int) -> OpenIncidents:
        """Those that page no one come last, and first those whose outlines are of format 2."""
        ranks = {
            incident: outline.get("rank", [])
            async for incident, _, outline in self._outlines()
            if outline["end"] is None
        }
        ids = sorted(ranks, key=ranks.__getitem__)
        is_search, found = series != SeriesSearch(), list[Record]()
        wanted = ids if is_search else ids[:limit]
        for first in range(0, len(wanted), _RECORDS_PER_READ):
            part = wanted[first : first + _RECORDS_PER_READ]
            found += await self._accepted(Search(series=series), part)
        matching = [each.id for each in found] if is_search else ids
        silent = sum(any(ranks[each][:1]) for each in matching)
        return OpenIncidents(found[:limit], len(matching), silent, len(ids))

    async def records(self, ids: Sequence[str]) -> dict[str, Record]:
        return await self._store.load(Table.RECORDS, ids, Record)

    async def points(self, incident: str) -> dict[str, Any]:
        """By series, the `times` and `values` that were kept."""
        found = await self._store.load(Table.POINTS, [incident], dict)
        return found.get(incident, {})

    async def feedback(self, incident: str) -> StoredFeedback | None:
        return (await self._store.load(Table.FEEDBACK, [incident], StoredFeedback)).get(incident)

    async def members(self, incident: str) -> dict[str, Any]:
        return await self._store.members(incident)

    async def count_open(self) -> int:
        return sum([outline["end"] is None async for *_, outline in self._outlines()])

    async def open_records(self, resolved_since: float = math.inf) -> AsyncIterator[Record]:
        """And those whose end was announced since a time."""
        async for incident, _, outline in self._outlines():
            if outline["end"] is None or outline.get("notified", 0) >= resolved_since:
                for record in (await self.records([incident])).values():
                    yield record

    async def notice_of(self, incident: str) -> dict[str, Any] | None:
        record = (await self.records([incident])).get(incident)
        return last_notice(record) if record and record.notices else None

    async def expire(self, most: int, age: float) -> None:
        """Delete the oldest resolved incidents past `most`, and all older than `age` seconds."""
        excess, now = await self._store.count() - most, time.time()
        expired: list[str] = []
        async for incident, _, outline in self._outlines():
            is_old = age > 0 and now - outline["created"] > age
            if not is_old and len(expired) >= excess:
                break
            if outline["end"] is not None and outline["is_told"]:
                expired.append(incident)
        for first in range(0, len(expired), _PAGE):
            await self._store.delete(expired[first : first + _PAGE])

    async def _accepted(self, search: Search, ids: Sequence[str]) -> list[Record]:
        return [
            record
            for record in (await self.records(ids)).values()
            if search.accepts_series(record)
            or (
                record.is_partial
                and search.accepts_series(record, series_in(await self.members(record.id)))
            )
        ]

    async def _matching(
        self, search: Search, after: int | None, count: int, backwards: bool
    ) -> AsyncIterator[dict[str, int]]:
        """The ids and numbers of those whose outlines match, so many at a time."""
        numbers = {}
        async for incident, number, outline in self._outlines(after, backwards=backwards):
            if search.accepts(outline):
                numbers[incident] = number
            if len(numbers) == count:
                yield numbers
                numbers = {}
        yield numbers

    async def _outlines(
        self, after: int | None = None, *, backwards: bool = False
    ) -> AsyncIterator[tuple[str, int, dict[str, Any]]]:
        while numbers := await self._store.listed(after, _PAGE, backwards=backwards):
            outlines = await self._store.load(Table.OUTLINES, list(numbers), dict)
            if lost := [each for each in numbers if each not in outlines]:
                records = await self.records(lost)
                outlines |= {
                    each.id: each.outline() | {"is_told": not each.is_open}
                    for each in records.values()
                }
            for incident in (each for each in numbers if each in outlines):
                yield incident, numbers[incident], outlines[incident]
            if len(numbers) < _PAGE:
                return
            *_, after = numbers.values()
