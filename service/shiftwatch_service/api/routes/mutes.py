"""Making, listing and ending mutes."""

import secrets
import time
from contextlib import suppress
from datetime import timedelta
from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from shiftwatch_service.api import schemas
from shiftwatch_service.api.bodies import parse_json, read_body
from shiftwatch_service.api.fields import MAX_TEXT, parse_selector, text_field
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.times import parse_time
from shiftwatch_service.config.durations import parse_duration
from shiftwatch_service.delivery.sink import rfc3339
from shiftwatch_service.errors import Problem, invalid, quote
from shiftwatch_service.store.mutes import MAX_MUTES, Mute, MuteStore

_MAX_BODY_BYTES = 16 * 1024
_LONGEST = timedelta(days=366)
_EXAMPLES = {
    "Maintenance": {"selector": '{instance="web-3:9100"}', "end": "2h", "comment": "New disks"}
}


class MuteRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    selector: str = Field(max_length=MAX_TEXT, description="As in rules.")
    end: str | float = Field(description="RFC 3339, a Unix time, or a duration such as `2h`.")
    comment: str = Field("", max_length=MAX_TEXT)


class MuteReply(BaseModel):
    id: str
    selector: str
    start: str
    end: str
    comment: str


class MuteList(BaseModel):
    mutes: list[MuteReply]


def create_router(store: MuteStore, limits: RequestLimits) -> APIRouter:
    router = APIRouter(tags=["incidents"])

    @router.post(
        "/v1/mutes",
        status_code=201,
        response_model=MuteReply,
        responses=schemas.problems(400, 409, 413, 422, 503),
        openapi_extra=schemas.json_body(MuteRequest, _EXAMPLES),
    )
    async def create_mute(request: Request) -> Response:
        """Until `end`, the events and incidents of the streams that match notify no one."""
        mute = _parse_mute(parse_json(await read_body(request, limits, limit=_MAX_BODY_BYTES)))
        if len(await store.in_force()) >= MAX_MUTES:
            raise Problem(409, "too_many_mutes", f"{MAX_MUTES:,} mutes are in force; end some")
        await store.put(mute)
        return json_reply(_describe(mute), 201)

    @router.get("/v1/mutes", response_model=MuteList, responses=schemas.problems(503))
    async def list_mutes() -> Response:
        """The mutes that are in force, oldest first."""
        return json_reply({"mutes": list(map(_describe, await store.in_force()))})

    @router.delete("/v1/mutes/{id}", status_code=204, responses=schemas.problems(404, 422, 503))
    async def end_mute(mute: Annotated[str, Path(alias="id", max_length=64)]) -> None:
        """End a mute now. An incident that it has muted notifies, if it is still going on."""
        if not await store.end(mute):
            raise Problem(404, "not_found", f"there is no mute {mute!r} in force", field="id")

    return router


def _parse_mute(body: Any) -> Mute:
    if not isinstance(body, dict):
        raise invalid("body", f"must be an object with a selector and an end (got {quote(body)})")
    for name in body.keys() - MuteRequest.model_fields.keys():
        raise invalid(name[:100], "is not a field; there are selector, end and comment")
    selector, comment, now = text_field(body, "selector"), text_field(body, "comment"), time.time()
    parse_selector("selector", selector)
    end = _parse_end(body.get("end"), now)
    if not now < end <= now + _LONGEST.total_seconds():
        raise invalid("end", f"must be in the next {_LONGEST.days} days (got {quote(body['end'])})")
    return Mute(secrets.token_hex(8), selector, now, end, comment)


def _parse_end(value: object, now: float) -> float:
    if isinstance(value, str) and value[-1:].isalpha():
        with suppress(ValueError):
            if isinstance(length := parse_duration(value), timedelta):
                return now + length.total_seconds()
    with suppress(Problem):
        if (end := parse_time("end", value)) is not None:
            return end
    reason = "must be RFC 3339 with a zone, a Unix time, or a duration such as 2h"
    raise invalid("end", f"{reason} (got {quote(value)})")


def _describe(mute: Mute) -> dict[str, str]:
    times = {"start": rfc3339(mute.start), "end": rfc3339(mute.end)}
    return {"id": mute.id, "selector": mute.selector, **times, "comment": mute.comment}
