"""Sending points over REST, and reading the recent ones."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from shiftwatch_service.api import schemas
from shiftwatch_service.api.bodies import read_body
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.messages import MAX_OFFSET, parse_batch, parse_message, reply_to
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.timestamps import format_timestamps
from shiftwatch_service.errors import Problem, damaged, no_such_stream
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import decode_points

_WOBBLE = [0, 3, -2, 1, -4, 2, -1, 4, -3, 0, 2, -2, 1]
_EXAMPLES = {
    "A step up, which gives an event": {
        "values": [(120 if i < 130 else 170) + _WOBBLE[i * i % 13] for i in range(150)]
    },
    "With timestamps and a missing value": {
        "values": [121.5, None, 119.8],
        "timestamps": ["2026-01-05T10:00:00Z", "2026-01-05T10:00:15Z", "2026-01-05T10:00:30Z"],
    },
    "With an offset, which makes a retry safe": {"values": [120.4, 118.9], "offset": 0},
}


def create_router(ingestor: Ingestor, limits: RequestLimits) -> APIRouter:
    router = APIRouter(tags=["points"])

    @router.post(
        "/v1/streams/{id}/points",
        response_model=schemas.Receipt,
        responses=schemas.problems(400, 409, 413, 422, 503),
        openapi_extra=schemas.json_body(schemas.Batch, _EXAMPLES),
    )
    async def send_points(stream: schemas.StreamId, request: Request) -> Response:
        """Add points to a stream, which is created with default settings if it is new.

        The points and their events are stored before the reply. A refused batch changes nothing.
        """
        body = await read_body(request, limits)
        batch = parse_batch(stream, parse_message(body, limits), limits)
        [outcome] = await ingestor.ingest([batch], protocol="rest")
        if isinstance(outcome, Problem):
            raise outcome
        return json_reply(reply_to(outcome))

    @router.get(
        "/v1/streams/{id}/points",
        response_model=schemas.Points,
        responses=schemas.problems(404, 409, 422, 503),
    )
    async def recent_points(
        stream: schemas.StreamId,
        limit: Annotated[int, Query(ge=1, le=100_000, description="The most points.")] = 1000,
        offset: Annotated[int, Query(ge=0, le=MAX_OFFSET, description="The lowest index.")] = 0,
    ) -> Response:
        """The last points of a stream, as far as its history goes. Missing values are null."""
        try:
            recent = await ingestor.streams.recent(stream, offset, limit)
        except DamagedError as error:
            raise damaged(stream, error) from None
        if recent is None:
            raise no_such_stream(stream)
        (head, rows), definition = recent
        timestamps, values = decode_points(rows, head.dim)
        return json_reply(
            {
                "offset": head.next_offset - len(values),
                "next_offset": head.next_offset,
                "channels": definition.settings["channels"],
                "timestamps": format_timestamps(timestamps),
                "values": values.ravel() if head.dim == 1 else values,
            }
        )

    return router
