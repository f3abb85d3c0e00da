"""The application that each worker serves: its routes, its middleware and its parts' lifetimes."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

import shiftwatch as sw
from shiftwatch_service.admission import Admission, Budget
from shiftwatch_service.api import events, health, points, streams, websocket
from shiftwatch_service.api.errors import handle_errors
from shiftwatch_service.batch import routes as batch
from shiftwatch_service.dashboard import routes as dashboard
from shiftwatch_service.delivery.routes import dead_letter_router
from shiftwatch_service.delivery.service import Delivery
from shiftwatch_service.demo import feeder as demo
from shiftwatch_service.drain import Drain
from shiftwatch_service.feed import Feed
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.protocols import routes as protocols
from shiftwatch_service.runtime import Service, background
from shiftwatch_service.security.protection import protect
from shiftwatch_service.settings import ServiceSettings
from shiftwatch_service.store.catalog import Catalog
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.events import EventLog
from shiftwatch_service.store.outbox import Outbox
from shiftwatch_service.store.streams import StreamStore
from shiftwatch_service.sweeper import sweep_forever
from shiftwatch_service.telemetry.exposition import metrics_router, stream_gauge
from shiftwatch_service.telemetry.requests import RequestMetrics

_DESCRIPTION = """\
Send streams of numbers, and learn when one changed, where, and how.

Points can also be sent over the WebSocket at `/v1/ws`: each text message is the body of
`POST /v1/streams/{id}/points` plus `"stream"`, and gets that route's reply plus `"stream"`.
"""


def create_app(settings: ServiceSettings) -> FastAPI:
    """Build the application. It does no I/O until it starts, and Redis may be down when it does."""
    database = settings.open_database()
    delivery = Delivery(settings.sinks, Outbox(database), settings.url)
    service = _assemble(settings, database, delivery)
    budget = Budget(settings.max_pending_bytes)
    # FastAPI's own docs page would run a CDN's script with this origin's rights.
    app = FastAPIOffline(
        title="shiftwatch",
        version=version("shiftwatch"),
        description=_DESCRIPTION,
        lifespan=lambda _: _running(service, delivery, budget),
        redoc_url=None,
        static_url="/docs",
    )
    # Routes are tried in order, so the busiest come first.
    for router in (
        points.router,
        protocols.router,
        websocket.router,
        streams.router,
        events.router,
        batch.router,
        dead_letter_router(delivery),
        health.router,
        dashboard.router,
        metrics_router(stream_gauge(service.streams.count), delivery.gauges),
    ):
        app.include_router(router)
    handle_errors(app)
    # From the innermost to the outermost.
    app.add_middleware(Admission, budget=budget)
    protect(app, settings)
    app.add_middleware(RequestMetrics)
    return app


def _assemble(settings: ServiceSettings, database: Database, delivery: Delivery) -> Service:
    store, log, drain = StreamStore(database), EventLog(database), Drain()
    return Service(
        settings=settings,
        database=database,
        streams=store,
        catalog=Catalog(database),
        events=log,
        feed=Feed(log, drain.stopping),
        ingestor=Ingestor(store, settings, on_events=delivery.wake),
        drain=drain,
    )


@asynccontextmanager
async def _running(
    service: Service, delivery: Delivery, budget: Budget
) -> AsyncIterator[dict[str, Any]]:
    """Start a worker's parts, and stop them in the reverse order."""
    await asyncio.to_thread(sw.warm_up)  # before the first request, so that none waits for it
    async with AsyncExitStack() as stack:
        stack.push_async_callback(service.database.close)
        stack.callback(service.ingestor.close)
        await stack.enter_async_context(delivery)
        tasks: dict[str, Callable[[], Awaitable[None]]] = {
            "feed": service.feed.watch,
            "sweeper": partial(sweep_forever, service, delivery.outbox),
        }
        if service.settings.demo:
            tasks["demo"] = partial(demo.run, service.ingestor)
        for name, work in tasks.items():
            await stack.enter_async_context(background(name, work))
        state = await stack.enter_async_context(protocols.lifespan(service))
        yield {"service": service, "budget": budget, **state}
