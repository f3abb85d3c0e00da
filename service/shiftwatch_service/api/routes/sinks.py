"""The health of paging and of the sinks, whose addresses stay secret."""

from typing import Annotated, Literal

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field

from shiftwatch_service.api.schemas import problems
from shiftwatch_service.config.sinks import SINK_NAME
from shiftwatch_service.delivery.service import Delivery
from shiftwatch_service.delivery.sink import SinkStatus, rfc3339
from shiftwatch_service.errors import Problem


class Sink(BaseModel):
    name: str
    type: str
    send: Literal["events", "incidents", "heartbeats"]
    status: Literal["ok", "failing", "unused"] = Field(description="By its last request.")
    last_success: str | None
    last_failure: str | None
    error: str | None = Field(description="Why the last failure was one.")
    backlog: int = Field(description="What it has yet to receive.")
    backlog_since: str | None
    dead_letters: int


class SinkList(BaseModel):
    sinks: list[Sink]


class TestResult(BaseModel):
    delivered: bool
    error: str | None = Field(description="Why it was not.")


class Paging(BaseModel):
    status: Literal["ok", "stopped"]
    problems: list[str] = Field(description="Why a fault might not page now.")
    last_heartbeat: str | None = Field(description="When one last came through to an incident.")


def create_router(delivery: Delivery) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/v1/sinks", responses=problems(503))
    async def list_sinks() -> SinkList:
        """How delivery to each of this instance's sinks is going."""
        return SinkList(sinks=list(map(_describe, await delivery.statuses())))

    @router.post("/v1/sinks/{name}/test", responses=problems(404, 422, 503))
    async def send_test(name: Annotated[str, Path(pattern=SINK_NAME)]) -> TestResult:
        """Send one of this instance's sinks a test, whatever its filter. It may wake someone."""
        if not delivery.has_sink(name):
            raise Problem(404, "not_found", f"this instance has no sink {name!r}", field="name")
        error = await delivery.send_test(name)
        return TestResult(delivered=error is None, error=error)

    @router.get("/v1/paging", responses=problems(503))
    async def paging() -> Paging:
        """Whether a fault would page now, as the heartbeat and this instance's sinks show."""
        stages, causes = await delivery.paging.status()
        last = _text(stages.weighed or None)
        return Paging(status="stopped" if causes else "ok", problems=causes, last_heartbeat=last)

    return router


def _describe(status: SinkStatus) -> Sink:
    config, (succeeded, failed, error), backlog, dead_letters = status
    return Sink(
        name=config.name,
        type="slack" if getattr(config, "format", "") == "slack" else config.type,
        send=config.send,
        status="failing" if status.is_failing else "ok" if succeeded else "unused",
        last_success=_text(succeeded),
        last_failure=_text(failed),
        error=error,
        backlog=backlog.events,
        backlog_since=_text(backlog.oldest),
        dead_letters=dead_letters,
    )


def _text(time: float | None) -> str | None:
    return None if time is None else rfc3339(time)
