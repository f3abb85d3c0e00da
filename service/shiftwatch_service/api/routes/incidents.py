"""Reading incidents."""

from collections.abc import AsyncIterator
from typing import Annotated, Any, Literal

import numpy as np
import orjson
from fastapi import APIRouter, Header, Path, Query, Response
from pydantic import BaseModel, Field

from shiftwatch_service.api import schemas
from shiftwatch_service.api.drain import Drain
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.server_events import EventStream, encode_messages, opening
from shiftwatch_service.api.times import parse_time
from shiftwatch_service.api.timestamps import format_timestamps
from shiftwatch_service.errors import no_such_incident
from shiftwatch_service.incidents.archive import Archive, Search
from shiftwatch_service.incidents.feed import follow_notices
from shiftwatch_service.incidents.record import Record
from shiftwatch_service.incidents.timeline import Action
from shiftwatch_service.store.incidents import IncidentStore

IncidentId = Annotated[str, Path(alias="id", max_length=64)]
_CURSOR = r"^([0-9]{1,15}-[0-9]{1,15})?$"


class Evidence(schemas.Event):
    """An event, or an excursion in the form of one."""

    excursion: Literal["point", "run", "mean", "missed"] | None = Field(
        None, description="The test that found an excursion. An event lacks it."
    )
    interval: float | None = Field(None, description="An excursion's seconds between points.")
    span: int | None = Field(None, description="The points that show whether an excursion lasts.")


class FollowedDeploy(BaseModel):
    version: str
    time: str
    link: str | None


class TimelineEntry(BaseModel):
    time: str
    action: Action
    by: str | None = Field(description="The name that a person gave. Null for the service.")
    text: str
    sinks: list[str] = Field(description="Those that a notification was for.")


class Incident(BaseModel):
    id: str
    status: Literal["open", "resolved"]
    labels: dict[str, str] = Field(description="Those that all its series share.")
    start_time: str
    opened_time: str
    end_time: str | None
    resolution: Literal["returned", "settled", "no_data", "manual"] | None
    severity: float = Field(description="Its evidence, over what its group needs for an incident.")
    summary: str
    workload: str | None = Field(description="The name of its origin's.")
    deploy: FollowedDeploy | None = Field(description="That of its origin which it followed.")
    stale: bool = Field(description="Whether it is about series that stopped, and has no changes.")
    muted: bool = Field(description="Whether mutes keep it from notifying, or did at its end.")
    dismissed_by: str | None = Field(description="The incident whose feedback holds it back.")
    acknowledged: TimelineEntry | None = Field(description="Since its last escalation.")
    resolved_by: str | None = Field(description="Who ended it, if its resolution is `manual`.")
    feedback: Literal["useful", "not_useful"] | None
    group_count: int
    groups: list[dict[str, str]] = Field(description="The labels of up to 200 of its groups.")
    series_count: int
    series: list[str] = Field(description="Up to 100 streams, the likeliest origin first.")
    changes: list[Evidence] = Field(description="The main change or excursion of each, in order.")


class KeptPoints(BaseModel):
    stream: str
    counter: bool = Field(description="Whether the values are totals, of which the rate changed.")
    timestamps: list[str]
    values: list[float] = Field(description="Of the channel that changed most.")


class IncidentWithTimeline(Incident):
    timeline: list[TimelineEntry] = Field(description="Who did what, oldest first.")


class IncidentWithPoints(IncidentWithTimeline):
    points: list[KeptPoints] = Field(description="Around the changes of its first eight series.")


class IncidentPage(BaseModel):
    incidents: list[Incident]
    next: str | None = Field(description="Pass it as `after` for more. Null on the last page.")


def create_router(archive: Archive, store: IncidentStore, drain: Drain) -> APIRouter:
    router = APIRouter(tags=["incidents"])

    @router.get("/v1/incidents", response_model=IncidentPage, responses=schemas.problems(422, 503))
    async def list_incidents(
        *,
        status: Literal["open", "resolved", ""] = "",
        since: schemas.Since = "",
        until: schemas.Until = "",
        label: schemas.LabelFilter = (),
        order: Literal["oldest", "newest"] = "oldest",
        after: Annotated[
            str, Query(pattern=r"^[0-9]{0,15}$", description="The `next` of a page.")
        ] = "",
        limit: Annotated[int, Query(ge=1, le=200)] = 100,
    ) -> Response:
        """A page of the incidents that were open at some time from `since` to `until`."""
        span = parse_time("since", since), parse_time("until", until)
        records, following = await archive.page(
            Search(status or None, *span, label),
            int(after) if after else None,
            limit,
            newest_first=order == "newest",
        )
        incidents = [record.view() for record in records]
        return json_reply({"incidents": incidents, "next": following and str(following)})

    @router.get(
        "/v1/incidents/live", response_class=EventStream, responses=schemas.problems(422, 503)
    )
    async def live_incidents(
        after: Annotated[str, Query(pattern=_CURSOR, description="A notice's id.")] = "",
        last_event_id: Annotated[
            str, Header(pattern=_CURSOR, description="Overrides `after`.")
        ] = "",
    ) -> Response:
        """Server-sent events, from now or a cursor: a `type`, a `sequence` and the `incident`."""
        cursor = last_event_id or after or await store.last_notice()
        return EventStream(_messages(store, cursor, drain))

    @router.get(
        "/v1/incidents/{id}",
        response_model=IncidentWithPoints,
        responses=schemas.problems(404, 422, 503),
    )
    async def get_incident(incident: IncidentId) -> Response:
        """One incident, with the points around its changes, which outlive the streams' history."""
        if (record := (await archive.records([incident])).get(incident)) is None:
            raise no_such_incident(incident)
        return json_reply(
            record.view_with_timeline()
            | {"points": _points(record, await archive.points(incident))}
        )

    return router


async def _messages(store: IncidentStore, cursor: str, drain: Drain) -> AsyncIterator[bytes]:
    yield opening(cursor)
    async for page in follow_notices(store, cursor, drain.stopping):
        yield encode_messages([(at, orjson.dumps(notice)) for at, notice in page])


def _points(record: Record, kept: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {
            "stream": each.series,
            "counter": each.is_counter,
            "timestamps": format_timestamps(
                np.rint(np.array(points["times"]) * 1e6).astype("M8[us]").astype("M8[ns]")
            ),
            "values": points["values"],
        }
        for each in record.suspects
        if (points := kept.get(each.series))
    ]
