"""`GET /v1/dead-letters`. Sinks themselves have no route: only the operator sets them."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from shiftwatch_service.config.sinks import SINK_NAME
from shiftwatch_service.delivery.sink import rfc3339
from shiftwatch_service.errors import invalid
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

    return router


def _parse_cursor(after: str) -> Position:
    try:
        return Position.parse(after)
    except InvalidCursorError as error:
        raise invalid("after", str(error)) from None
