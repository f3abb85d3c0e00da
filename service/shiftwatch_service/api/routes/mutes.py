"""Making, listing and ending mutes."""

import secrets
import time
from contextlib import suppress
from dataclasses import asdict
from datetime import timedelta
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from shiftwatch_service.api import schemas
from shiftwatch_service.api.bodies import parse_json, read_body
from shiftwatch_service.api.fields import MAX_TEXT, known_fields, parse_selector, text_field
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.selector_preview import Preview, preview
from shiftwatch_service.api.times import parse_time
from shiftwatch_service.config.durations import parse_duration
from shiftwatch_service.config.weekly import Weekly
from shiftwatch_service.delivery.sink import rfc3339
from shiftwatch_service.errors import Problem, invalid, quote
from shiftwatch_service.store.catalog import Catalog
from shiftwatch_service.store.mutes import MAX_MUTES, NEVER, Mute, MuteStore

_MAX_BODY_BYTES = 16 * 1024
_WINDOW_FIELDS = Weekly.__struct_encode_fields__
_EXAMPLES = {
    "Maintenance": {"selector": '{instance="web-3:9100"}', "end": "2h", "comment": "New disks"}
}
_TIME = "RFC 3339, a Unix time, or a duration such as `2h`"


class MuteRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    selector: str = Field(max_length=MAX_TEXT, description="As in rules.")
    start: str | float | None = Field(None, description=f"{_TIME} from now. By default now.")
    end: str | float = Field(description=f"{_TIME} from the start; or `never`.")
    weekly: dict[str, Any] | None = Field(
        None,
        description="Mute only on these `days`, from `start` to `end` in a `timezone`.",
        examples=[{"days": ["sat"], "start": "22:00", "end": "02:00", "timezone": "Europe/Paris"}],
    )
    comment: str = Field("", max_length=MAX_TEXT)


class WeeklyReply(BaseModel):
    """It begins on its `days`. Unless `end` is after `start`, it ends on the next day."""

    days: list[str]
    start: str
    end: str
    timezone: str


class MuteReply(BaseModel):
    id: str
    selector: str
    start: str
    end: str | None = Field(description="Null if it never ends.")
    weekly: WeeklyReply | None
    active: bool = Field(description="Whether it is in force at this moment.")
    comment: str


class NewMute(MuteReply):
    matches: int = Field(description="How many streams it matches now.")
    warning: str | None = Field(description="If that is none, or all.")


class MuteList(BaseModel):
    mutes: list[MuteReply]


def create_router(store: MuteStore, catalog: Catalog, limits: RequestLimits) -> APIRouter:
    router = APIRouter(tags=["incidents"])

    @router.post(
        "/v1/mutes",
        status_code=201,
        response_model=NewMute,
        responses=schemas.problems(400, 409, 413, 422, 503),
        openapi_extra=schemas.json_body(MuteRequest, _EXAMPLES),
    )
    async def create_mute(request: Request) -> Response:
        """Until `end`, the events and incidents of the streams that match notify no one."""
        mute = _parse_mute(parse_json(await read_body(request, limits, limit=_MAX_BODY_BYTES)))
        current = await store.current()
        if repeated := next((each for each in current if each.is_repeated_by(mute)), None):
            mute = repeated
        elif len(current) >= MAX_MUTES:
            raise Problem(409, "too_many_mutes", f"{MAX_MUTES:,} mutes are in force; end some")
        await store.put(mute)
        found = await preview(parse_selector("selector", mute.selector), catalog)
        reply = describe_mute(mute) | {"matches": found.matches, "warning": found.warning}
        return json_reply(reply, 201)

    @router.get("/v1/mutes", response_model=MuteList, responses=schemas.problems(503))
    async def list_mutes() -> Response:
        """The mutes that are in force or are to come, in the order of their starts."""
        return json_reply({"mutes": list(map(describe_mute, await store.current()))})

    @router.get("/v1/mutes/preview", response_model=Preview, responses=schemas.problems(422, 503))
    async def preview_mute(selector: Annotated[str, Query(max_length=MAX_TEXT)]) -> Response:
        """What a mute with this selector would match."""
        return json_reply(asdict(await preview(parse_selector("selector", selector), catalog)))

    @router.delete("/v1/mutes/{id}", status_code=204, responses=schemas.problems(404, 422, 503))
    async def end_mute(mute: Annotated[str, Path(alias="id", max_length=64)]) -> None:
        """End a mute now. An incident that it has muted notifies, if it is still going on."""
        if not await store.end(mute):
            raise Problem(404, "not_found", f"there is no mute {mute!r} in force", field="id")

    return router


def _parse_mute(document: object) -> Mute:
    body, now = known_fields(document, MuteRequest), time.time()
    selector, comment = text_field(body, "selector"), text_field(body, "comment")
    parse_selector("selector", selector)
    # What has notified cannot be taken back, so a start in the past is now.
    start = now if body.get("start") is None else max(_parse_moment("start", body, now), now)
    end = NEVER if body.get("end") == "never" else _parse_moment("end", body, start)
    if end <= start:
        raise invalid("end", f"must be after now and after the start (got {quote(body['end'])})")
    return Mute(secrets.token_hex(8), selector, start, end, comment, _parse_weekly(body))


def _parse_moment(name: str, body: dict[str, Any], origin: float) -> float:
    value, moment = body.get(name), None
    if isinstance(value, str) and value[-1:].isalpha():
        with suppress(ValueError):
            if isinstance(length := parse_duration(value), timedelta):
                moment = origin + length.total_seconds()
    with suppress(Problem):
        moment = moment or parse_time(name, value)
    if moment is None or moment >= NEVER:
        forms = "RFC 3339 with a zone, a Unix time, or a duration such as 2h"
        never = ", or never" if name == "end" else ""
        raise invalid(name, f"must be {forms}{never} (got {quote(value)})")
    return moment


def _parse_weekly(body: dict[str, Any]) -> Weekly | None:
    if isinstance(window := body.get("weekly"), dict) and window.keys() - _WINDOW_FIELDS:
        raise invalid("weekly", f"has only the fields {', '.join(_WINDOW_FIELDS)}")
    try:
        return None if window is None else msgspec.convert(window, Weekly)
    except msgspec.ValidationError as error:
        raise invalid("weekly", f"{error} (got {quote(window)})") from None


def describe_mute(mute: Mute) -> dict[str, Any]:
    return {
        "id": mute.id,
        "selector": mute.selector,
        "start": rfc3339(mute.start),
        "end": None if mute.end == NEVER else rfc3339(mute.end),
        "weekly": msgspec.to_builtins(mute.weekly),
        "active": mute.covers(time.time()),
        "comment": mute.comment,
    }
