"""`GET /v1/dead-letters`. Sinks themselves have no route: only the operator sets them."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from shiftwatch_service.delivery.config import SINK_NAME
from shiftwatch_service.delivery.service import Delivery
from shiftwatch_service.delivery.sink import rfc3339
from shiftwatch_service.store.outbox_dead_letters import START, Position


class DeadLetter(BaseModel):
    sink: str
    time: str = Field(description="When delivery was given up.")
    reason: str
    event: dict[str, Any]


class DeadLetterPage(BaseModel):
    dead_letters: list[DeadLetter]
    next: str = Field(description="Pass it as `after` for the letters that follow.")


def dead_letter_router(delivery: Delivery) -> APIRouter:
    router, outbox = APIRouter(), delivery.outbox

    @router.get("/v1/dead-letters", tags=["events"])
    async def list_dead_letters(
        sink: Annotated[
            str | None, Query(pattern=SINK_NAME, description="Only this sink's letters.")
        ] = None,
        after: Annotated[str | None, Query(description="The `next` of an earlier page.")] = None,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> DeadLetterPage:
        """The events that could not be delivered to a sink, oldest first."""
        start = Position.parse(after) if after else START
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
