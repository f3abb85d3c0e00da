"""Verdicts on canaries, in the forms that Argo Rollouts and Flagger take."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

import shiftwatch as sw
from shiftwatch._interface.canaries import ERROR_TOLERANCE, TOLERANCE, checked_tolerances
from shiftwatch._interface.wording import series_text
from shiftwatch_service.api import schemas
from shiftwatch_service.api.bodies import parse_json, read_body
from shiftwatch_service.api.fields import MAX_TEXT, parse_selector, text_field
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.times import parse_time, parse_window
from shiftwatch_service.config.patterns import UndecidedError
from shiftwatch_service.errors import Problem, invalid, quote
from shiftwatch_service.workloads.canary import Canaries, Question

_MAX_BODY_BYTES = 64 * 1024
_WINDOW, _MOST_DAYS = "10m", 1
# Flagger goes on after a status of up to 202.
_STATUS = {"pass": 200, "fail": 412, "inconclusive": 425}
_EXAMPLES = {"A check": {"name": "checkout", "namespace": "shop", "metadata": {"window": "5m"}}}

_Selector = Annotated[str, Query(max_length=MAX_TEXT, description="Of replicas, or of streams.")]
_Verdict = Literal["pass", "fail", "inconclusive"]


class Difference(BaseModel):
    """The fields of `shiftwatch.Difference`."""

    name: str
    verdict: _Verdict
    is_judged: bool
    baseline: float
    canary: float
    change: float | None
    low: float | None
    high: float | None
    tolerance: float
    pvalue: float
    distance: float | None
    summary: str


class Comparison(BaseModel):
    verdict: _Verdict
    summary: str
    signals: list[Difference]


class FlaggerRequest(BaseModel):
    name: str
    namespace: str = ""
    phase: str = ""
    metadata: dict[str, str] | None = Field(None, description="The parameters of `/v1/compare`.")


def create_router(canaries: Canaries, limits: RequestLimits) -> APIRouter:
    router = APIRouter(tags=["workloads"])

    async def answer(parameters: Mapping[str, Any]) -> sw.Comparison:
        try:
            return await canaries.compare(_parse_question(parameters))
        except UndecidedError as error:
            raise invalid("baseline", f"in it or in the canary, {error}") from None

    @router.get("/v1/compare", response_model=Comparison, responses=schemas.problems(422, 503))
    async def compare(
        baseline: _Selector,
        canary: _Selector,
        *,
        window: Annotated[str, Query(max_length=20, description="How far back.")] = _WINDOW,
        until: Annotated[str, Query(max_length=40, description="Its end. By default, now.")] = "",
        tolerance: float = TOLERANCE,
        error_tolerance: float = ERROR_TOLERANCE,
    ) -> Response:
        """Whether the canary is worse than the baseline. Every verdict has the status 200."""
        parameters = {"baseline": baseline, "canary": canary, "window": window, "until": until}
        tolerances = {"tolerance": tolerance, "error_tolerance": error_tolerance}
        return json_reply((await answer(parameters | tolerances)).to_dict())

    @router.post(
        "/v1/compare/flagger",
        response_model=Comparison,
        responses={
            412: {"model": Comparison, "description": "The canary fails."},
            425: {"model": Comparison, "description": "It is too early to tell."},
            **schemas.problems(400, 413, 422, 503),
        },
        openapi_extra=schemas.json_body(FlaggerRequest, _EXAMPLES),
    )
    async def flagger(request: Request) -> Response:
        """Flagger's webhook. By default the workload `name` is compared with `name`-primary."""
        body = parse_json(await read_body(request, limits, limit=_MAX_BODY_BYTES))
        found = await answer(_parameters_of_flagger(body))
        return json_reply(found.to_dict(), _STATUS[found.verdict])

    return router


def _parameters_of_flagger(body: Any) -> dict[str, Any]:
    if not isinstance(body, dict):
        raise invalid("body", f"must be an object with a name and a namespace (got {quote(body)})")
    metadata = {} if body.get("metadata") is None else body["metadata"]
    if not isinstance(metadata, dict):
        raise invalid("metadata", f"must be an object of strings (got {quote(metadata)})")
    name, namespace = text_field(body, "name"), text_field(body, "namespace")
    if not (name or {"baseline", "canary"} <= metadata.keys()):
        raise invalid("name", "is needed, unless the metadata has a baseline and a canary")
    scope = {"namespace": namespace} if namespace else {}
    defaults = {
        "baseline": series_text("", {"workload": f"{name}-primary", **scope}),
        "canary": series_text("", {"workload": name, **scope}),
    }
    return defaults | metadata


def _parse_question(parameters: Mapping[str, Any]) -> Question:
    baseline, canary = (
        parse_selector(name, text_field(parameters, name)) for name in ("baseline", "canary")
    )
    window = parse_window(parameters.get("window", _WINDOW), _MOST_DAYS)
    until = parse_time("until", parameters.get("until"))
    shares = (
        _number(parameters.get("tolerance", TOLERANCE)),
        _number(parameters.get("error_tolerance", ERROR_TOLERANCE)),
    )
    try:
        tolerances = checked_tolerances(*shares)
    except sw.InputError as error:
        raise Problem.from_input_error(error) from None
    # A sender's clock may be a little ahead of ours.
    since = (until or time.time()) - window
    return Question(baseline, canary, since, until or float("inf"), tolerances)


def _number(value: object) -> object:
    """Flagger's metadata has only strings."""
    with suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value
