"""Dead letters. Sinks themselves have no route: only the operator sets them."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from shiftwatch_service.api.schemas import problems
from shiftwatch_service.config.sinks import SINK_NAME
from shiftwatch_service.delivery.sink import rfc3339
from shiftwatch_service.errors import Problem, invalid
from shiftwatch_service.store.dead_letters import START, Position
from shiftwatch_service.store.errors import InvalidCursorError
from shiftwatch_service.store.outbox import Outbox


class DeadLetter(BaseModel):
    sink: str
    time: str = Field(description="When delivery was given up.")
    reason: str
    event: dict[str, Any]


class DeadLetterPage(BaseModel):
    dead_letters: list[DeadLetter]
    next: str = Field(description="Pass it as `after` for the letters that follow.")


class Resent(BaseModel):
    resent: int = Field(description="Letters that are now in the sink's backlog.")


def create_router(outbox: Outbox) -> APIRouter:
    router = APIRouter()

    @router.get("/v1/dead-letters", tags=["events"])
    async def list_dead_letters(
        sink: Annotated[
            str | None, Query(pattern=SINK_NAME, description="Only this sink's letters.")
        ] = None,
        after: Annotated[str | None, Query(description="The `next` of an earlier page.")] = None,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> DeadLetterPage:
        """The events that could not be delivered to a sink, oldest first."""
        start = _parse_cursor(after) if after else START
        sinks = {sink} if sink else await outbox.known_sinks()
        letters = await outbox.dead_letters.page(sinks, start, limit)
        return DeadLetterPage(
            dead_letters=[
                DeadLetter(
                    sink=letter.position.sink,
                    time=rfc3339(letter.position.milliseconds / 1000),
                    reason=letter.reason,
                    event=letter.event,
                )
                for letter in letters
            ],
            next=str(letters[-1].position if letters else start),
        )

    @router.post("/v1/dead-letters/resend", tags=["events"], responses=problems(404, 422, 503))
    async def resend_dead_letters(
        sink: Annotated[str, Query(pattern=SINK_NAME)],
        event: Annotated[
            tuple[str, ...], Query(max_length=1000, description="Only this event; repeatable.")
        ] = (),
    ) -> Resent:
        """Put a sink's dead letters back in its backlog. Those that fail become letters again."""
        if not await outbox.is_configured(sink):
            raise Problem(404, "not_found", f"no instance has a sink {sink!r}", field="sink")
        return Resent(resent=await outbox.dead_letters.resend(sink, event))

    return router


def _parse_cursor(after: str) -> Position:
    try:
        return Position.parse(after)
    except InvalidCursorError as error:
        raise invalid("after", str(error)) from None
