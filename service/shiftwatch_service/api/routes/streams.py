"""Creating, configuring, finding and deleting streams."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from shiftwatch_service.api import schemas
from shiftwatch_service.api.bodies import parse_json, read_body
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.stream_views import DEFAULT_SETTINGS, describe_each
from shiftwatch_service.errors import invalid, no_such_stream, quote
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.catalog import Catalog

_MAX_CONFIGURATION_BYTES = 256 * 1024
_EXAMPLES = {
    "Labels and sensitivity": {"arl": 1_000_000, "min_effect": 0.5, "labels": {"region": "eu"}},
    "Defaults": {},
}


def create_router(ingestor: Ingestor, catalog: Catalog, limits: RequestLimits) -> APIRouter:
    router, store = APIRouter(tags=["streams"]), ingestor.streams

    @router.put(
        "/v1/streams/{id}",
        response_model=schemas.Stream,
        responses={
            201: {"description": "The stream is new.", "model": schemas.Stream},
            **schemas.problems(400, 409, 413, 422, 503),
        },
        openapi_extra=schemas.json_body(schemas.Configuration, _EXAMPLES),
    )
    async def configure_stream(stream: schemas.StreamId, request: Request) -> Response:
        """Create a stream, or change one. What the body leaves out stays as it is.

        New `arl`, `min_effect`, `min_change`, `report_routine`, `timezone`, `holidays` and `labels`
        apply from the next point, and keep what the stream has learnt. A change to any other
        setting is refused.
        """
        body = await read_body(request, limits, limit=_MAX_CONFIGURATION_BYTES)
        settings, labels = _parse_configuration(parse_json(body) if body else {})
        created = await ingestor.configure(stream, settings, labels)
        return json_reply(await _look_up(store, stream), 201 if created else 200)

    @router.get(
        "/v1/streams/{id}", response_model=schemas.Stream, responses=schemas.problems(404, 422, 503)
    )
    async def get_stream(stream: schemas.StreamId) -> Response:
        """A stream's settings, position, status and last change."""
        return json_reply(await _look_up(store, stream))

    @router.delete("/v1/streams/{id}", status_code=204, responses=schemas.problems(404, 422, 503))
    async def delete_stream(stream: schemas.StreamId) -> None:
        """Delete a stream's settings, points and detector. Its events stay in the event log."""
        if not await store.delete(stream):
            raise no_such_stream(stream)

    @router.get(
        "/v1/streams", response_model=schemas.StreamPage, responses=schemas.problems(422, 503)
    )
    async def list_streams(
        search: Annotated[
            str,
            Query(max_length=200, description="Words that occur in the id or in a `name=value`."),
        ] = "",
        label: schemas.LabelFilter = (),
        after: Annotated[str, Query(max_length=200, description="The `next` of a page.")] = "",
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> Response:
        """A page of streams. A search of a very large store may give a short page and a `next`."""
        ids, following = await catalog.search(search.split(), label, after, limit)
        streams = await describe_each(store, await store.overviews(ids))
        return json_reply({"streams": streams, "next": following, "total": await store.count()})

    return router


def _parse_configuration(body: Any) -> tuple[dict[str, Any], dict[str, str] | None]:
    if not isinstance(body, dict):
        raise invalid("body", f"must be an object of settings (got {quote(body)})")
    labels = body.pop("labels", None)
    for name in body:
        if name not in DEFAULT_SETTINGS:
            known = ", ".join(DEFAULT_SETTINGS)
            raise invalid(name[:100], f"is not a setting; there are {known}, labels")
    if labels is not None and not isinstance(labels, dict):
        raise invalid("labels", f"must be an object (got {quote(labels)})")
    for name, value in (labels or {}).items():
        if not name:
            raise invalid("labels", "a label needs a name")
        if not isinstance(value, str):
            raise invalid(f"labels.{name[:100]}", f"must be text (got {quote(value)})")
    return body, labels


async def _look_up(store: Streams, stream: str) -> dict[str, Any]:
    if found := await store.overviews([stream]):
        return (await describe_each(store, found))[0]
    raise no_such_stream(stream)
