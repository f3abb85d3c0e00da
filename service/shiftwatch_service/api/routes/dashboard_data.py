"""What the dashboard's pages ask for. These routes change with the pages, and are not public."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from shiftwatch_service.api.dashboard_scope import PageScope
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.errors import Problem, invalid
from shiftwatch_service.events.activity import Scan, summarise
from shiftwatch_service.incidents.archive import Archive, Search
from shiftwatch_service.incidents.charts import charts_of
from shiftwatch_service.incidents.evidence import place_of
from shiftwatch_service.incidents.record import Record
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.errors import InvalidCursorError
from shiftwatch_service.store.events import EventLog
from shiftwatch_service.workloads.views import Views

_PAGE = 50
_SUSPECTS_LISTED = 4
_OPEN_WITH_CHARTS = 5


def create_router(log: EventLog, archive: Archive, store: Streams, views: Views) -> APIRouter:
    router = APIRouter(prefix="/dashboard", include_in_schema=False)
    _add_events(router, log, store)
    _add_incidents(router, archive, store, views)
    return router


def _add_events(router: APIRouter, log: EventLog, store: Streams) -> None:
    @router.get("/activity")
    async def activity(scope: PageScope) -> Response:
        summary = await summarise(Scan(log, scope, await log.beyond_end()))
        return json_reply(summary | {"stream_count": await store.count()})

    @router.get("/events")
    async def events(
        scope: PageScope, before: Annotated[str, Query(max_length=6000)] = ""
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
        scope: PageScope, limit: Annotated[int, Query(ge=1, le=2000)] = 20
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
