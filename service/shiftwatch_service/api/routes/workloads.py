"""Reading workloads, and announcing and listing their deploys."""

import re
import time
from operator import contains
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from shiftwatch_service.api import schemas
from shiftwatch_service.api.bodies import parse_json, read_body
from shiftwatch_service.api.fields import known_fields, parse_selector, text_field
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.routes.incidents import TimelineEntry
from shiftwatch_service.api.times import parse_time
from shiftwatch_service.config.search import has_word
from shiftwatch_service.errors import Problem, invalid, quote
from shiftwatch_service.store.deploys import Announcement, DeployStore
from shiftwatch_service.store.workloads import WorkloadStore
from shiftwatch_service.workloads.directory import Directory, Listed
from shiftwatch_service.workloads.views import (
    Views,
    newest_first,
    view_of_announced,
    view_of_noticed,
)

_MAX_BODY_BYTES = 16 * 1024
_MAX_VERSION = 200
_LINK = re.compile(r"https?://[^\s/]+\S*")
_LATEST_SECONDS = 86_400  # ahead of our clock
_EXAMPLES = {
    "From CI": {"selector": '{job="checkout"}', "version": "1.2.0", "link": "https://ci.example/7"}
}
_PAGE = 50
_SHOWN_SECONDS = 1_800

_Search = Annotated[str, Query(max_length=300, description="Words of its name or labels.")]
_Id = Annotated[str, Path(alias="id", max_length=253, description="Its id, or its name.")]


class DeployRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    selector: str = Field(description="As in rules, or the name of a workload.")
    version: str = Field(max_length=_MAX_VERSION)
    time: str | float | None = Field(None, description="When it began. By default, now.")
    link: str | None = Field(None, description="An http or https URL.")


class Deploy(BaseModel):
    id: str
    source: Literal["announced", "noticed"]
    selector: str
    version: str
    time: str
    link: str | None


class DeployList(BaseModel):
    deploys: list[Deploy] = Field(description="Newest first.")


class Signal(BaseModel):
    stream: str
    value: float | None = Field(description="Its last. That of `latency` is the p90, in seconds.")
    time: str | None


class Replica(BaseModel):
    """Its figures are those of the last 20 scrapes, and its latencies are in seconds."""

    name: str
    version: str | None
    up: bool
    odd: bool = Field(description="Whether it is slower than the others, or fails more.")
    traffic: float | None
    errors: float | None
    mean_latency: float | None
    p50: float | None
    p90: float | None
    p99: float | None


class OpenIncident(BaseModel):
    id: str
    status: Literal["open"]
    summary: str
    workload: str | None = Field(description="The name of its origin's.")
    severity: float
    muted: bool
    start_time: str
    opened_time: str
    acknowledged: TimelineEntry | None
    dismissed_by: str | None
    is_origin: bool


class Workload(BaseModel):
    id: str
    name: str
    kind: Literal["service", "host"]
    labels: dict[str, str]
    stream_count: int
    signals: dict[str, Signal]
    replicas: list[Replica]
    deploys: list[Deploy] = Field(description="Its last 20, newest first.")
    incidents: list[OpenIncident]


class WorkloadPage(BaseModel):
    workloads: list[Workload]
    next: str | None = Field(description="Pass it as `after` for more. Null on the last page.")


def create_router(
    directory: Directory,
    views: Views,
    store: WorkloadStore,
    deploys: DeployStore,
    limits: RequestLimits,
) -> APIRouter:
    router = APIRouter(tags=["workloads"])
    _add_workloads(router, directory, views)
    _add_deploys(router, directory, store, deploys, limits)
    _add_pages(router, directory, views)
    return router


def _add_workloads(router: APIRouter, directory: Directory, views: Views) -> None:
    @router.get("/v1/workloads", response_model=WorkloadPage, responses=schemas.problems(422, 503))
    async def list_workloads(
        search: _Search = "",
        after: Annotated[str, Query(pattern=r"^[0-9]{0,9}$", description="A page's `next`.")] = "",
        limit: Annotated[int, Query(ge=1, le=200)] = 100,
    ) -> Response:
        """Services and then hosts, each by name."""
        found, first = _matching(await directory.all(), search), int(after or 0)
        page = await views.describe(found[first : first + limit], await views.open_incidents())
        following = str(first + limit) if first + limit < len(found) else None
        return json_reply({"workloads": page, "next": following})

    @router.get(
        "/v1/workloads/{id}", response_model=Workload, responses=schemas.problems(404, 422, 503)
    )
    async def get_workload(name: _Id) -> Response:
        """Its signals, replicas, deploys and open incidents."""
        listed = _find(await directory.all(), name)
        return json_reply((await views.describe([listed], await views.open_incidents()))[0])


def _add_deploys(
    router: APIRouter,
    directory: Directory,
    store: WorkloadStore,
    deploys: DeployStore,
    limits: RequestLimits,
) -> None:
    @router.post(
        "/v1/deploys",
        status_code=201,
        response_model=Deploy,
        responses=schemas.problems(400, 413, 422, 503),
        openapi_extra=schemas.json_body(DeployRequest, _EXAMPLES),
    )
    async def announce_deploy(request: Request) -> Response:
        """An incident that follows it names it. Announce it as the rollout begins."""
        deploy = _parse_deploy(parse_json(await read_body(request, limits, limit=_MAX_BODY_BYTES)))
        await deploys.put(deploy)
        return json_reply(view_of_announced(deploy), 201)

    @router.get("/v1/deploys", response_model=DeployList, responses=schemas.problems(422, 503))
    async def list_deploys(
        since: schemas.Since = "",
        until: schemas.Until = "",
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> Response:
        """The latest that were announced or noticed."""
        first, last = parse_time("since", since), parse_time("until", until)
        found = list(map(view_of_announced, await deploys.between(first, last)))
        listed = {each.merger: each for each in await directory.all()}
        for merger, roster in (await store.rosters([*listed])).items():
            found += [
                view_of_noticed(listed[merger], each)
                for each in roster.rollouts
                if (first or 0) <= each.start and (last is None or each.start <= last)
            ]
        return json_reply({"deploys": newest_first(found)[:limit]})


def _add_pages(router: APIRouter, directory: Directory, views: Views) -> None:
    @router.get("/dashboard/workloads", include_in_schema=False)
    async def rows(search: _Search = "", first: Annotated[int, Query(ge=0)] = 0) -> Response:
        """Those with an open incident come first, by its severity."""
        incidents = await views.open_incidents()
        severities = {
            frozenset(group.items()): each.severity
            for each in sorted(incidents, key=lambda each: each.severity)
            for group in each.groups
        }
        found = _matching(await directory.all(), search)
        found.sort(key=lambda each: -severities.get(frozenset(each.workload.labels), 0))
        page = await views.describe(found[first : first + _PAGE], incidents, points=_SHOWN_SECONDS)
        return json_reply({"workloads": page, "total": len(found), "page_size": _PAGE})

    @router.get("/dashboard/workloads/{id}", include_in_schema=False)
    async def one(name: _Id) -> Response:
        listed = _find(await directory.all(), name)
        [view] = await views.describe([listed], await views.open_incidents(), points=_SHOWN_SECONDS)
        return json_reply(view | {"lines": await views.replica_lines(listed, _SHOWN_SECONDS)})


def _matching(listed: list[Listed], search: str) -> list[Listed]:
    """A word in quotes must be a whole one."""
    tests = [
        (has_word if word[0] == word[-1] == '"' else contains, word.strip('"'))
        for word in search.lower().split()
    ]
    texts = (" ".join(map("=".join, each.workload.labels)).lower() for each in listed)
    return [e for e, text in zip(listed, texts, strict=True) if all(t(text, w) for t, w in tests)]


def _find(listed: list[Listed], name: str) -> Listed:
    found = [each for each in listed if name in (each.id, each.workload.name)]
    if len(found) > 1:
        raise invalid("id", f"{len(found)} workloads are named {quote(name)}: give one's id")
    if not found:
        raise Problem(404, "not_found", f"there is no workload {quote(name)}", field="id")
    return found[0]


def _parse_deploy(body: Any) -> Announcement:
    body = known_fields(body, DeployRequest)
    selector = parse_selector("selector", text_field(body, "selector"))
    if not (version := " ".join(text_field(body, "version", _MAX_VERSION).split())):
        raise invalid("version", "is needed, such as 1.2.0 or a commit's hash")
    link = None if body.get("link") is None else text_field(body, "link")
    if link and not _LINK.fullmatch(link):
        raise invalid("link", f"must be an http or https URL (got {quote(link)})")
    now = time.time()
    moment = parse_time("time", body.get("time"))
    if moment is not None and not 0 < moment < now + _LATEST_SECONDS:
        raise invalid(
            "time",
            f"must be after 1970, and within a day of now if ahead (got {quote(body['time'])})",
        )
    return Announcement(selector.text, version, moment or now, link or None)
