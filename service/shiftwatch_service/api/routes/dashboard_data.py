"""What the dashboard's pages ask for. These routes change with the pages, and are not public."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Depends, Query, Response

from shiftwatch_service.api import schemas
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.stream_views import describe_each, names_of
from shiftwatch_service.api.times import parse_time
from shiftwatch_service.config.patterns import UndecidedError
from shiftwatch_service.config.search import SeriesSearch
from shiftwatch_service.errors import Problem, invalid, no_such_stream
from shiftwatch_service.events.activity import Scan, Scope, summarise
from shiftwatch_service.incidents.archive import Archive, Search
from shiftwatch_service.incidents.charts import charts_of
from shiftwatch_service.incidents.evidence import place_of
from shiftwatch_service.incidents.record import Record
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.catalog import Catalog
from shiftwatch_service.store.errors import DamagedError, InvalidCursorError
from shiftwatch_service.store.events import EventLog
from shiftwatch_service.store.records import decode_points
from shiftwatch_service.workloads.views import Views

_PAGE = 50
_SPARKLINE_SPAN, _SPARKLINE_POINTS = 1000, 125
_SUSPECTS_LISTED = 4
_OPEN_WITH_CHARTS = 5
_DAY = 86_400

_Text = Annotated[str, Query(max_length=300)]


async def _scope(
    search: _Text = "",
    since: schemas.Since = "",
    until: schemas.Until = "",
    kind: _Text = "",
    direction: Literal["up", "down", ""] = "",
    min_magnitude: float = 0,
) -> AsyncIterator[Scope]:
    try:
        parsed = SeriesSearch.parse(search)
    except ValueError as error:
        raise invalid("search", str(error)) from None
    span = parse_time("since", since), parse_time("until", until)
    try:
        yield Scope(parsed, *span, kind, direction, min_magnitude)
    except UndecidedError as error:  # from the route that searches with it
        raise invalid("search", str(error)) from None


_Scope = Annotated[Scope, Depends(_scope)]


def create_router(
    log: EventLog, archive: Archive, catalog: Catalog, store: Streams, views: Views
) -> APIRouter:
    router = APIRouter(prefix="/dashboard", include_in_schema=False)
    _add_events(router, log, store)
    _add_incidents(router, archive, store, views)
    _add_streams(router, catalog, store, views)
    return router


def _add_events(router: APIRouter, log: EventLog, store: Streams) -> None:
    @router.get("/activity")
    async def activity(scope: _Scope) -> Response:
        summary = await summarise(Scan(log, scope, await log.beyond_end()))
        return json_reply(summary | {"stream_count": await store.count()})

    @router.get("/events")
    async def events(
        scope: _Scope, before: Annotated[str, Query(max_length=6000)] = ""
    ) -> Response:
        """Newest first. A short page with `older` has not been searched to the end."""
        try:
            scan = Scan(log, scope, log.parse_cursor(before) if before else await log.beyond_end())
        except InvalidCursorError as error:
            raise invalid("before", str(error)) from None
        found = [match.event async for match in scan.matches(_PAGE)]
        return json_reply({"events": found, "older": scan.before and str(scan.before)})


def _add_incidents(router: APIRouter, archive: Archive, store: Streams, workloads: Views) -> None:
    @router.get("/incidents")
    async def incidents(
        scope: _Scope, limit: Annotated[int, Query(ge=1, le=2000)] = 20
    ) -> Response:
        """The open ones, the severest first and the muted last; and the latest of the others."""
        reply: dict[str, Any] = {}
        for status in ("open", "resolved"):
            search = Search(status, scope.since, scope.until, series=scope.search)
            records, more = await archive.page(search, None, limit, newest_first=True)
            records.sort(key=_rank)
            reply[status] = [each.view(_SUSPECTS_LISTED) for each in records]
            reply[f"more_{status}"] = more is not None
            for record, view in zip(records[:_OPEN_WITH_CHARTS], reply[status], strict=False):
                if record.is_open:
                    view["charts"] = await charts_of(record, archive, store, most=1)
        return json_reply(reply)

    @router.get("/incidents/{incident}")
    async def one_incident(incident: str) -> Response:
        if (record := (await archive.records([incident])).get(incident)) is None:
            raise Problem(404, "not_found", f"there is no incident {incident!r}", field="id")
        suspects = [
            {
                "stream": each.series,
                "labels": each.change["labels"],
                "place": place_of(each.change),
                "text": each.text,
            }
            for each in record.suspects
        ]
        charts = await charts_of(record, archive, store)
        labels = {each.series: each.change["labels"] for each in record.suspects}
        deploys = await workloads.deploys_of({e["stream"]: labels[e["stream"]] for e in charts})
        charts = [each | {"deploys": deploys[each["stream"]]} for each in charts]
        return json_reply(record.view() | {"suspects": suspects, "charts": charts})


def _rank(record: Record) -> tuple[bool, float]:
    return (record.is_muted, -record.severity) if record.is_open else (False, -record.opened)


def _add_streams(router: APIRouter, catalog: Catalog, store: Streams, workloads: Views) -> None:
    @router.get("/streams")
    async def streams(
        scope: _Scope,
        after: _Text = "",
        ids: Annotated[tuple[str, ...], Query(alias="id", max_length=_PAGE)] = (),
    ) -> Response:
        """Those with these ids, or else the next that match in the order of their ids."""
        found, following = list(ids), None
        if not ids:
            words, accepts = scope.search.certain_words, scope.search.matches
            found, following = await catalog.search(words, (), after, _PAGE, accepts)
        overviews = await store.overviews(found)
        lines = await asyncio.gather(*(_sparkline(store, each.stream) for each in overviews))
        views = zip(await describe_each(store, overviews), overviews, lines, strict=True)
        rows = [view | names_of(overview) | {"points": line} for view, overview, line in views]
        return json_reply({"streams": rows, "next": following})

    @router.get("/streams/{id}")
    async def memory(stream: schemas.StreamId) -> Response:
        """A stream's names, and for each channel its long memory and its pattern."""
        if not (overviews := await store.overviews([stream])):
            raise no_such_stream(stream)
        channels = []
        for each in await store.recollections(stream):
            times, means = each.means()
            pattern = each.pattern(times[0] - _DAY, times[-1] + _DAY) if len(times) else None
            channels.append({"times": times, "means": means, "pattern": pattern})
        [view] = await describe_each(store, overviews)
        deploys = (await workloads.deploys_of({stream: view["labels"]}))[stream]
        return json_reply(names_of(overviews[0]) | {"channels": channels, "deploys": deploys})


async def _sparkline(store: Streams, stream: str) -> dict[str, Any] | None:
    """Evenly spaced points of its first channel, which end with the last."""
    with suppress(DamagedError):
        if found := await store.recent(stream, 0, _SPARKLINE_SPAN):
            (head, rows), _ = found
            times, values = decode_points(rows, head.dim)
            known = np.flatnonzero(np.isfinite(values[:, 0]))
            chosen = known[:: -max(len(known) // _SPARKLINE_POINTS, 1)][::-1]
            return {"times": times.view(np.int64)[chosen] / 1e9, "values": values[chosen, 0]}
    return None
