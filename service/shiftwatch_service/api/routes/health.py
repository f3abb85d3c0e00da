"""Liveness and readiness."""

from fastapi import APIRouter

from shiftwatch_service.api import schemas
from shiftwatch_service.api.drain import Drain
from shiftwatch_service.errors import unavailable
from shiftwatch_service.store.database import Database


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

    return router
