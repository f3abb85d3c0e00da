"""The application that each worker serves: its routes, its middleware and its parts' lifetimes."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi_offline import FastAPIOffline

from shiftwatch_service.analysis.work_queue import MEMORY_SHARE, WorkQueue
from shiftwatch_service.api.drain import DELIVERIES_SHARE, Drain
from shiftwatch_service.api.errors import handle_errors
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.middleware.access_control import AccessControl
from shiftwatch_service.api.middleware.memory_budget import MemoryBudget, MemoryBudgetMiddleware
from shiftwatch_service.api.middleware.request_metrics import RequestMetrics
from shiftwatch_service.api.middleware.shutdown import RetryAfterShutdown
from shiftwatch_service.api.openapi import document_tokens
from shiftwatch_service.api.routes import (
    analysis,
    backfill,
    compare,
    dashboard,
    dashboard_data,
    dashboard_streams,
    dead_letters,
    docs,
    events,
    health,
    incidents,
    metrics,
    mutes,
    on_call,
    points,
    protocols,
    sessions,
    sinks,
    streams,
    websocket,
    why,
    workloads,
)
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.dashboard import static_files
from shiftwatch_service.delivery.service import Delivery
from shiftwatch_service.demo import feeder as demo
from shiftwatch_service.events.feed import Feed
from shiftwatch_service.events.retention import expire_events
from shiftwatch_service.explanations.explainer import Explainer
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.engine import IncidentEngine
from shiftwatch_service.incidents.heartbeat import beat_forever
from shiftwatch_service.incidents.retention import expire_incidents
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.ingest.upkeep.expiry import expire_streams
from shiftwatch_service.joins.merger import JoinMerger
from shiftwatch_service.joins.sweeper import JoinSweeper
from shiftwatch_service.protocols.receiver import SampleReceiver
from shiftwatch_service.protocols.warm_up import warm_up
from shiftwatch_service.security.keyring import Keyring
from shiftwatch_service.security.sites import Sites
from shiftwatch_service.store.catalog import Catalog
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.deploys import DeployStore
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.events import EventLog
from shiftwatch_service.store.identities import IdentityStore
from shiftwatch_service.store.incidents import IncidentStore
from shiftwatch_service.store.outbox import Outbox
from shiftwatch_service.store.sessions import EndedSessions
from shiftwatch_service.store.sweeper import sweep_forever
from shiftwatch_service.store.workloads import WorkloadStore
from shiftwatch_service.telemetry.background import background
from shiftwatch_service.telemetry.exposition import incident_gauge, stream_gauge
from shiftwatch_service.workloads.canary import Canaries
from shiftwatch_service.workloads.directory import Directory
from shiftwatch_service.workloads.views import Views

_DESCRIPTION = """\
Send streams of numbers, and learn when one changed, where, and how.

Points can also be sent over the WebSocket at `/v1/ws`: each text message is the body of
`POST /v1/streams/{id}/points` plus `"stream"`, and gets that route's reply plus `"stream"`.
"""


def create_app(settings: ServiceSettings) -> FastAPI:
    """Build the application. It connects when it starts, and Redis may be down when it does."""
    parts = _Parts(settings)
    # FastAPI's own docs page would run a CDN's script with this origin's rights.
    app = FastAPIOffline(
        title="shiftwatch",
        version=version("shiftwatch"),
        description=_DESCRIPTION,
        lifespan=lambda _: parts.running(),
        docs_url=None,
        redoc_url=None,
        # These two keep URLs relative, for a proxy that serves the service under a sub-path.
        servers=[{"url": "."}],
        redirect_slashes=False,
        static_url="/docs",
    )
    for router in parts.routers():
        app.include_router(router)
    handle_errors(app)
    if not parts.keyring.empty:
        document_tokens(app)
    # From the innermost to the outermost.
    app.add_middleware(MemoryBudgetMiddleware, budget=parts.budget)
    app.add_middleware(RetryAfterShutdown, drain=parts.drain)
    sites = Sites(settings.url, settings.allowed_hosts)
    app.add_middleware(
        AccessControl, keyring=parts.keyring, sites=sites, ended=parts.ended_sessions
    )
    app.add_middleware(RequestMetrics)
    return app


class _Parts:
    """The parts of one worker."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.budget = MemoryBudget(settings.max_pending_bytes)
        self.drain = Drain()
        self.database = database = Database.from_settings(settings)
        self.keyring, self.ended_sessions = Keyring(settings), EndedSessions(database)
        self.events = EventLog(database)
        self.outbox = Outbox(database)
        self.feed = Feed(self.events, self.drain.stopping)
        finish_seconds = DELIVERIES_SHARE * settings.drain_timeout.total_seconds()
        self.archive = Archive(IncidentStore(database))
        self.heartbeat_seconds = settings.heartbeat_interval.total_seconds()
        self.delivery = Delivery(
            settings.sinks, self.outbox, settings.url, finish_seconds, self.heartbeat_seconds
        )
        on_notices = partial(self.delivery.wake, self.outbox.notices)
        self.ingestor = Ingestor(
            database, JoinMerger(database, settings), settings, self.delivery.wake
        )
        self.streams = self.ingestor.streams
        self.incidents = IncidentEngine(database, self.streams, settings, on_notices)
        self.joins = JoinSweeper(database, self.ingestor, settings)
        self.receiver = SampleReceiver(self.ingestor, database, settings)
        self.work_queue = WorkQueue(int(MEMORY_SHARE * settings.max_pending_bytes))

    def routers(self) -> list[APIRouter]:
        """Routes are tried in order, so the busiest come first."""
        limits, catalog = RequestLimits.from_settings(self.settings), Catalog(self.database)
        merged, deploys = WorkloadStore(self.database), DeployStore(self.database)
        min_severity = self.settings.incidents.min_severity
        views = Views(merged, deploys, self.streams, self.archive)
        return [
            points.create_router(self.ingestor, limits),
            protocols.create_router(self.receiver, IdentityStore(self.database), limits),
            websocket.create_router(self.ingestor, self.drain, limits),
            streams.create_router(self.ingestor, catalog, limits),
            events.create_router(self.events, self.feed),
            incidents.create_router(self.archive, IncidentStore(self.database), self.drain),
            on_call.create_router(IncidentStore(self.database), limits),
            why.create_router(Explainer(self.database, self.streams, min_severity)),
            mutes.create_router(self.outbox.mutes, catalog, limits),
            workloads.create_router(Directory(catalog), views, merged, deploys, limits),
            compare.create_router(Canaries(merged, catalog, self.streams), limits),
            analysis.create_router(self.work_queue, limits),
            dead_letters.create_router(self.outbox),
            sinks.create_router(self.delivery),
            backfill.create_router(self.ingestor, self.database, lambda: self.settings, limits),
            health.create_router(self.database, self.drain),
            dashboard.create_router(static_files(), self.work_queue, limits),
            dashboard_data.create_router(self.database, self.streams, views, min_severity),
            dashboard_streams.create_router(catalog, self.streams, views),
            metrics.create_router(
                stream_gauge(self.streams.count),
                incident_gauge(self.archive.count_open),
                self.delivery.gauges,
                self.delivery.paging.gauges,
            ),
            sessions.create_router(self.keyring, self.ended_sessions),
            docs.router,
        ]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[dict[str, Any]]:
        """Start the parts, and stop them in the reverse order. Yields the lifespan's state."""
        await asyncio.to_thread(warm_up)  # before the first request, so that none waits for it
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.database.close)
            with suppress(StoreError):  # it tells which keys the store has
                await self.database.check_format()
            await stack.enter_async_context(self.delivery)
            await stack.enter_async_context(self.ingestor.running())
            for name, work in self._background_tasks().items():
                await stack.enter_async_context(background(name, work))
            yield {
                "budget": self.budget,
                "drain": self.drain,
                "joins": self.joins,
                "reload": self.reload,
            }

    async def reload(self, settings: ServiceSettings) -> None:
        """Take up new rules and sinks, and a new time zone and holidays."""
        self.settings = settings
        self.receiver.follow_rules(settings)
        self.ingestor.signals.follow_rules(settings)
        self.ingestor.owner.writer.follow_calendar(settings)
        await self.delivery.replace_sinks(settings.sinks)
        self.incidents.follow(settings)  # after a new sink has begun to read the notices

    def _background_tasks(self) -> dict[str, Callable[[], Awaitable[None]]]:
        settings, interval = self.settings, self.settings.sweep_interval.total_seconds()
        tasks: dict[str, Callable[[], Awaitable[None]]] = {
            "feed": self.feed.watch,
            "joins": self.joins.run,
            "incidents": self.incidents.run,
            "heartbeat": partial(
                beat_forever, self.ingestor, self.database, self.heartbeat_seconds
            ),
            "routes": partial(self.receiver.forget_unused_forever, interval),
            "sweeper": partial(
                sweep_forever,
                self.database,
                interval,
                partial(expire_streams, self.streams, settings.stream_idle_expiry),
                partial(expire_events, self.events, self.outbox, settings),
                partial(expire_incidents, self.archive, self.outbox, settings),
            ),
        }
        if settings.demo:
            tasks["demo"] = partial(demo.run, self.receiver, self.database)
        return tasks
