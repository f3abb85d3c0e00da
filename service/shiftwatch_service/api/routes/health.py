"""Liveness and readiness."""

from fastapi import APIRouter, Response

from shiftwatch_service.api import schemas
from shiftwatch_service.api.drain import Drain
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.errors import Problem, unavailable
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError

# Clients expect a version. 1.8 is the InfluxDB that has the write routes of both 1 and 2.
_INFLUX_VERSION = "1.8.0"


def create_router(database: Database, drain: Drain) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/healthz")
    async def liveness() -> schemas.Health:
        """The worker is running. This does not depend on Redis."""
        return schemas.Health(status="ok")

    @router.get("/readyz", responses=schemas.problems(503))
    async def readiness() -> schemas.Health:
        """The worker is not stopping, and every partition of the store takes writes."""
        if drain.stopping.is_set():
            raise unavailable("the service is stopping")
        await database.check()
        return schemas.Health(status="ok")

    @router.api_route("/ping", methods=["GET", "HEAD"], include_in_schema=False)
    async def influx_ping() -> Response:
        return Response(status_code=204, headers={"X-Influxdb-Version": _INFLUX_VERSION})

    @router.api_route("/health", methods=["GET", "HEAD"], include_in_schema=False)
    async def influx_health() -> Response:
        """Readiness, as InfluxDB's clients ask for it."""
        report = {"name": "influxdb", "version": _INFLUX_VERSION, "checks": []}
        try:
            await readiness()
        except (Problem, StoreError) as error:
            return json_reply(report | {"status": "fail", "message": str(error)}, 503)
        return json_reply(report | {"status": "pass", "message": "ready for writes"})

    return router
