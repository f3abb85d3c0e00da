"""The service's side of `shiftwatch backfill`. Only that command of the same release uses it."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from shiftwatch_service.api.bodies import read_body
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.backfill.live import LiveStreams
from shiftwatch_service.config.routing import RoutingConfig
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.incidents.past_thresholds import decode_past_groups, merge_past_thresholds
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.ingest.past import decode_history
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.incidents import IncidentStore


def create_router(
    ingestor: Ingestor,
    database: Database,
    settings: Callable[[], ServiceSettings],
    limits: RequestLimits,
) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    live, incidents = LiveStreams(ingestor, database), IncidentStore(database)

    @router.get("/backfill/configuration")
    async def configuration() -> Response:
        """What decides a series' stream and group, as it is now."""
        routing = RoutingConfig.of(settings()).model_dump(exclude_unset=True, mode="json")
        return json_reply({"routing": routing, "max_body_bytes": limits.max_body_bytes})

    @router.get("/backfill/live-streams")
    async def live_streams(after: Annotated[str, Query(max_length=200)] = "") -> Response:
        streams, following = await live.page(after)
        return json_reply({"streams": streams, "next": following})

    @router.post("/backfill/history")
    async def learn_history(request: Request) -> Response:
        learnt = await live.learn_history(decode_history(await read_body(request, limits)))
        return json_reply(learnt._asdict())

    @router.post("/backfill/thresholds")
    async def learn_thresholds(request: Request) -> Response:
        await merge_past_thresholds(incidents, decode_past_groups(await read_body(request, limits)))
        return json_reply({})

    return router
