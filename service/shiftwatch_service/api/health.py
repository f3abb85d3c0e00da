"""Liveness and readiness."""

from fastapi import APIRouter, Request

from shiftwatch_service.api import schemas
from shiftwatch_service.problems import unavailable
from shiftwatch_service.runtime import service_of

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def liveness() -> schemas.Health:
    """The worker is running. This does not depend on Redis."""
    return schemas.Health(status="ok")


@router.get("/readyz", responses=schemas.problems(503))
async def readiness(request: Request) -> schemas.Health:
    """The worker is not stopping, and every partition of the store answers."""
    service = service_of(request)
    if service.drain.stopping.is_set():
        raise unavailable("the service is stopping")
    await service.database.check()
    await service.streams.count()
    return schemas.Health(status="ok")
