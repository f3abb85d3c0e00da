"""What the pages of changes and incidents ask for. These routes are not public."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from shiftwatch._interface.wording import place_of
from shiftwatch_service.api.dashboard_scope import PageScope
from shiftwatch_service.api.fields import MAX_TEXT
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.routes.mutes import describe_mute
from shiftwatch_service.api.routes.on_call import describe_feedback
from shiftwatch_service.config.labels import labels_to_match
from shiftwatch_service.errors import invalid, no_such_incident
from shiftwatch_service.events.activity import Scan, latest_begun, summarise
from shiftwatch_service.explanations.findings import outcome_of, weighing_of
from shiftwatch_service.incidents.archive import Archive, Search
from shiftwatch_service.incidents.charts import charts_of
from shiftwatch_service.incidents.record import Record
from shiftwatch_service.incidents.selectors import selector_of_origin, selector_of_places
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import InvalidCursorError
from shiftwatch_service.store.events import EventLog
from shiftwatch_service.store.incidents import IncidentStore
from shiftwatch_service.store.mutes import MuteStore
from shiftwatch_service.workloads.views import Views

_PAGE = 50
_SUSPECTS_LISTED = 4
_OPEN_WITH_CHARTS = 5


def create_router(
    database: Database, store: Streams, views: Views, min_severity: float
) -> APIRouter:
    router = APIRouter(prefix="/dashboard", include_in_schema=False)
    archive, mutes = Archive(IncidentStore(database)), MuteStore(database)
    _add_events(router, EventLog(database), store)

    @router.get("/incidents")
    async def incidents(
        scope: PageScope, limit: Annotated[int, Query(ge=1, le=2000)] = 20
    ) -> Response:
        """The open ones, whatever the time range; and the latest of the others within it."""
        current = await archive.open_by_severity(scope.search, limit)
        shown = [each.view(_SUSPECTS_LISTED) for each in current.records]
        for record, view in zip(current.records[:_OPEN_WITH_CHARTS], shown, strict=False):
            view["charts"] = await charts_of(record, archive, store, most=1)
        search = Search("resolved", scope.since, scope.until, series=scope.search)
        records, more = await archive.page(search, None, limit, newest_first=True)
        records.sort(key=lambda each: -each.opened)
        resolved = [each.view(_SUSPECTS_LISTED) for each in records]
        counts = {"matching": current.matching, "silent": current.silent, "total": current.total}
        return json_reply(
            {"open": shown, "counts": counts, "resolved": resolved, "more": more is not None}
        )

    @router.get("/incidents/{incident}")
    async def one_incident(incident: str) -> Response:
        if (record := (await archive.records([incident])).get(incident)) is None:
            raise no_such_incident(incident)
        charts = await charts_of(record, archive, store)
        labels = {each.series: each.event["labels"] for each in record.suspects}
        deploys = await views.deploys_of({e["stream"]: labels[e["stream"]] for e in charts})
        seen = [labels_to_match(each.event) for each in record.suspects]
        learnt = await archive.feedback(incident)
        _, outcome = await outcome_of(record, database)
        details = {
            "suspects": await _with_deletions(_suspects(record), store),
            "charts": [each | {"deploys": deploys[each["stream"]]} for each in charts],
            "why": f"{weighing_of(record, min_severity)} {outcome}",
            "places": selector_of_places(record, MAX_TEXT),
            "origin": selector_of_origin(record),
            "mutes": [describe_mute(e) for e in await mutes.current() if any(map(e.matches, seen))],
            "learnt": learnt and describe_feedback(learnt),
        }
        return json_reply(record.view_with_timeline() | details)

    return router


def _add_events(router: APIRouter, log: EventLog, store: Streams) -> None:
    @router.get("/activity")
    async def activity(scope: PageScope) -> Response:
        summary = await summarise(Scan(log, scope, await log.beyond_end()))
        summary["latest"] = await _with_deletions(summary["latest"], store)
        return json_reply(summary | {"stream_count": await store.count()})

    @router.get("/events")
    async def events(
        scope: PageScope, before: Annotated[str, Query(max_length=6000)] = ""
    ) -> Response:
        """The latest to begin first. A short page with `older` has not been searched to the end.

        `before` is where a scan of the log starts, and then the start and the id of the last shown.
        """
        text, *last = before.split("~", 2)
        try:
            cursor = log.parse_cursor(text) if text else await log.beyond_end()
            place = (float(last[0]), last[-1]) if last else None
        except (InvalidCursorError, ValueError):
            raise invalid("before", "is not a cursor that this service gave out") from None
        found = await latest_begun(scan := Scan(log, scope, cursor), place, _PAGE + 1)
        older = scan.before and str(scan.before)
        if len(found) > _PAGE:
            older = "{}~{}~{}".format(cursor, *found[_PAGE - 1].place)
        shown = await _with_deletions([each.event for each in found[:_PAGE]], store)
        return json_reply({"events": shown, "older": older})


def _suspects(record: Record) -> list[dict[str, Any]]:
    return [
        {
            "stream": each.series,
            "place": place_of(each.event["labels"]),
            "text": each.text,
            "start": each.start,
        }
        for each in record.suspects
    ]


async def _with_deletions(items: Sequence[dict[str, Any]], store: Streams) -> list[dict[str, Any]]:
    """Each with whether its `stream` is gone, so that the page need not link to it."""
    heads = await store.heads(list({each["stream"] for each in items})) if items else {}
    return [each | {"is_deleted": each["stream"] not in heads} for each in items]
