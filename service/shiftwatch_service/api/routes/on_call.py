"""Acknowledging, resolving and annotating incidents, and saying whether they were useful."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from shiftwatch_service.api import schemas
from shiftwatch_service.api.bodies import parse_json, read_body
from shiftwatch_service.api.fields import known_fields, text_field
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.routes.incidents import IncidentId, IncidentWithTimeline
from shiftwatch_service.errors import invalid, quote
from shiftwatch_service.incidents.feedback import StoredFeedback, all_feedback
from shiftwatch_service.incidents.grouping import shown_labels
from shiftwatch_service.incidents.on_call import OnCall
from shiftwatch_service.incidents.timeline import time_text
from shiftwatch_service.store.incidents import IncidentStore

_MAX_NAME, _MAX_NOTE = 100, 4000
_MAX_BODY_BYTES = 64 * 1024
_Route = Callable[..., Awaitable[Response]]
_Decorator = Callable[[_Route], _Route]


class ActionRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    by: str = Field("", max_length=_MAX_NAME, description="Who does it. Tokens have no names.")
    text: str = Field("", max_length=_MAX_NOTE, description="A remark for the timeline.")


class NoteRequest(ActionRequest):
    text: str = Field(min_length=1, max_length=_MAX_NOTE)


class FeedbackRequest(ActionRequest):
    useful: bool


class LearntMove(BaseModel):
    change: str = Field(description="What a series did in the incident.")
    limit: str = Field(description="From how large a move of that kind pages.")


class FeedbackReply(BaseModel):
    incident: str
    useful: bool
    by: str
    time: str
    summary: str
    groups: list[dict[str, str]] = Field(description="The labels of those that it applies to.")
    moves: list[LearntMove] = Field(description="None are learnt from a total outage.")
    seconds: float | None = Field(description="How long it took to return, if it did.")


class FeedbackList(BaseModel):
    feedback: list[FeedbackReply]


def create_router(store: IncidentStore, limits: RequestLimits) -> APIRouter:
    router, on_call = APIRouter(tags=["incidents"]), OnCall(store)
    _add_actions(router, on_call, limits)
    _add_learnt(router, on_call, store)
    return router


def _add_actions(router: APIRouter, on_call: OnCall, limits: RequestLimits) -> None:
    def action(name: str, model: type[BaseModel], example: dict[str, object]) -> _Decorator:
        body = schemas.json_body(model, {name.title(): {"by": "Sam", **example}})
        body["requestBody"]["required"] = model is not ActionRequest
        return router.post(
            f"/v1/incidents/{{id}}/{name}",
            response_model=IncidentWithTimeline,
            responses=schemas.problems(400, 404, 409, 413, 422, 503),
            openapi_extra=body,
        )

    async def read(request: Request, model: type[BaseModel]) -> tuple[str, str, dict[str, Any]]:
        data = await read_body(request, limits, limit=_MAX_BODY_BYTES)
        body = known_fields(parse_json(data) if data else {}, model)
        return text_field(body, "by", _MAX_NAME).strip(), text_field(body, "text", _MAX_NOTE), body

    @action("acknowledge", ActionRequest, {})
    async def acknowledge(incident: IncidentId, request: Request) -> Response:
        """Stop its repeats. If it escalates, it notifies again and needs a new acknowledgement."""
        by, text, _ = await read(request, ActionRequest)
        return json_reply((await on_call.acknowledge(incident, by, text)).view_with_timeline())

    @action("resolve", ActionRequest, {"text": "The new level is expected"})
    async def resolve(incident: IncidentId, request: Request) -> Response:
        """End it now. If its series move further, that is a new incident."""
        by, text, _ = await read(request, ActionRequest)
        return json_reply((await on_call.resolve(incident, by, text)).view_with_timeline())

    @action("notes", NoteRequest, {"text": "Rolling back 1.2.0"})
    async def add_note(incident: IncidentId, request: Request) -> Response:
        """Add to its timeline."""
        by, text, _ = await read(request, NoteRequest)
        if not text.strip():
            raise invalid("text", "must not be empty")
        return json_reply((await on_call.add_note(incident, by, text)).view_with_timeline())

    @action("feedback", FeedbackRequest, {"useful": False})
    async def give_feedback(incident: IncidentId, request: Request) -> Response:
        """If it was not useful, a like incident of its workload is recorded without paging."""
        by, text, body = await read(request, FeedbackRequest)
        if not isinstance(is_useful := body.get("useful"), bool):
            raise invalid("useful", f"must be true or false (got {quote(is_useful)})")
        record = await on_call.give_feedback(incident, by, text, is_useful=is_useful)
        return json_reply(record.view_with_timeline())


def _add_learnt(router: APIRouter, on_call: OnCall, store: IncidentStore) -> None:
    @router.delete(
        "/v1/incidents/{id}/feedback", status_code=204, responses=schemas.problems(404, 422, 503)
    )
    async def undo_feedback(
        incident: IncidentId, by: Annotated[str, Query(max_length=_MAX_NAME)] = ""
    ) -> None:
        """Forget what was learnt from it. An open incident that this held back notifies."""
        await on_call.undo_feedback(incident, by.strip())

    @router.get("/v1/feedback", response_model=FeedbackList, responses=schemas.problems(503))
    async def list_feedback() -> Response:
        """What has been learnt, oldest first."""
        return json_reply({"feedback": list(map(describe_feedback, await all_feedback(store)))})


def describe_feedback(feedback: StoredFeedback) -> dict[str, Any]:
    moves = [{"change": e.text, "limit": e.amount(feedback.factor)} for e in feedback.moves]
    return {
        "incident": feedback.id,
        "useful": feedback.is_useful,
        "by": feedback.by,
        "time": time_text(feedback.time),
        "summary": feedback.summary,
        "groups": list(map(shown_labels, feedback.groups)),
        "moves": moves,
        "seconds": feedback.seconds,
    }
