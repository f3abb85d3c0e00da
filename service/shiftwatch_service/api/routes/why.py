"""Why a stream paged, or why it did not."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from shiftwatch_service.api import schemas
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.times import parse_time, parse_window
from shiftwatch_service.explanations.explainer import Explainer
from shiftwatch_service.explanations.findings import Finding, Reason
from shiftwatch_service.incidents.timeline import time_text

_MOST_DAYS = 7


class FindingReply(BaseModel):
    reason: Reason
    time: str
    evidence: str = Field(description="What the stream did.")
    explanation: str = Field(description="What came of that, and why.")
    weight: float | None = Field(description="How much it counted.")
    total: float | None = Field(description="The evidence of its whole group.")
    threshold: float | None = Field(description="How much its group needed to page.")
    incident: str | None


class Why(BaseModel):
    stream: str
    time: str
    since: str
    until: str
    paged: bool
    answer: FindingReply = Field(description="The finding that matters most.")
    findings: list[FindingReply] = Field(description="All from `since` to `until`, in order.")


def create_router(explainer: Explainer) -> APIRouter:
    router = APIRouter(tags=["incidents"])

    @router.get(
        "/v1/streams/{id}/why", response_model=Why, responses=schemas.problems(404, 422, 503)
    )
    async def why(
        stream: schemas.StreamId,
        time: Annotated[str, Query(description="By default, that of its last point.")] = "",
        window: Annotated[str, Query(description="How far to look to either side: `1h`.")] = "",
    ) -> Response:
        """The evidence around a time, the threshold, and what held it back."""
        seconds = parse_window(window, _MOST_DAYS) if window else None
        found = await explainer.explain(stream, parse_time("time", time), seconds)
        return json_reply(
            {
                "stream": stream,
                **{name: time_text(getattr(found, name)) for name in ("time", "since", "until")},
                "paged": found.answer.reason is Reason.PAGED,
                "answer": _describe(found.answer),
                "findings": list(map(_describe, found.findings)),
            }
        )

    return router


def _describe(finding: Finding) -> dict[str, Any]:
    return asdict(finding) | {"time": time_text(finding.time)}
