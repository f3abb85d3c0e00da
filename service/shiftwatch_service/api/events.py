"""Reading events, by the page or as they happen."""

from collections.abc import AsyncIterator
from typing import Annotated

import orjson
from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import StreamingResponse

from shiftwatch_service.api import schemas
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.feed import Feed
from shiftwatch_service.problems import invalid
from shiftwatch_service.runtime import service_of
from shiftwatch_service.store.events import Cursor

router = APIRouter(tags=["events"])

_OneStream = Annotated[
    str | None, Query(pattern=f"{schemas.ID_PATTERN}|^$", description="Only this stream's events.")
]
_After = Annotated[str | None, Query(description="The `next` of a page, or a live event's id.")]


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/v1/events", response_model=schemas.EventPage, responses=schemas.problems(422, 503))
async def list_events(
    request: Request,
    stream: _OneStream = None,
    after: _After = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    tail: Annotated[bool, Query(description="Give the newest events, not the oldest.")] = False,
) -> Response:
    """A page of events, oldest first. One with fewer than `limit` is the last for now."""
    log = service_of(request).events
    if tail and after:
        raise invalid("tail", "cannot be combined with after")
    if tail:
        entries, cursor = await log.tail(limit, stream or None)
    else:
        start = log.parse_cursor(after, "after") if after else log.cursor_at()
        entries = await log.read(start, limit, stream or None)
        cursor = start.past(*entries)
    events = [orjson.Fragment(entry.event) for entry in entries]
    return json_reply({"events": events, "next": str(cursor)})


@router.get("/v1/events/live", response_class=EventStream, responses=schemas.problems(422))
async def live_events(
    request: Request,
    stream: _OneStream = None,
    after: _After = None,
    last_event_id: Annotated[str | None, Header(description="Overrides `after`.")] = None,
) -> Response:
    """Server-sent events, from now or from a cursor. Each has the event's JSON as its data."""
    service = service_of(request)
    if last_event_id:
        cursor = service.events.parse_cursor(last_event_id, "Last-Event-ID")
    elif after:
        cursor = service.events.parse_cursor(after, "after")
    else:
        cursor = await service.feed.now()
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return EventStream(_messages(service.feed, cursor, stream or None), headers=headers)


async def _messages(feed: Feed, cursor: Cursor, stream: str | None) -> AsyncIterator[bytes]:
    # With this first id, a browser that reconnects before any event still misses nothing.
    yield f"retry: 1000\nid: {cursor}\n\n".encode()
    async for page in feed.follow(cursor, stream):
        messages = []
        for entry in page:
            cursor = cursor.past(entry)
            messages.append(b"id: %b\ndata: %b\n\n" % (str(cursor).encode(), entry.event))
        yield b"".join(messages) or b": waiting\n\n"
