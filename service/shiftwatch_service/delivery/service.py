"""A worker's deliveries to all the sinks."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Self

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from shiftwatch_service.config.sinks import AlertmanagerConfig, AnySinkConfig
from shiftwatch_service.delivery.alertmanager import AlertmanagerSink
from shiftwatch_service.delivery.sink import Sink
from shiftwatch_service.delivery.sink_worker import SinkWorker
from shiftwatch_service.delivery.webhook import WebhookSink
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.incidents import IncidentStore
from shiftwatch_service.store.outbox import Backlog, Outbox
from shiftwatch_service.telemetry import metrics
from shiftwatch_service.telemetry.background import background

_REGISTER_EVERY_SECONDS = 60
_FORGET_EVERY_SECONDS = 600


class Delivery:
    """Delivers for the length of an `async with` block, which Redis need not be up to enter."""

    def __init__(
        self,
        sinks: Sequence[AnySinkConfig],
        outbox: Outbox,
        public_url: str,
        finish_seconds: float = 3,
        incidents: IncidentStore | None = None,
    ) -> None:
        self.outbox = outbox
        self._incidents = incidents
        self._finish_seconds = finish_seconds
        self._names = [config.name for config in sinks]
        self._configs = sinks
        self._public_url = public_url
        self._workers: list[SinkWorker] = []
        self._running = AsyncExitStack()

    async def __aenter__(self) -> Self:
        with suppress(StoreError):  # If Redis is down, the first claim registers the sink.
            await self._register()
        tasks: dict[str, Callable[[], Awaitable[None]]] = {
            "register sinks": partial(_every, _REGISTER_EVERY_SECONDS, self._register),
            "forget sinks": partial(_every, _FORGET_EVERY_SECONDS, self.outbox.forget_unconfigured),
        }
        for config in self._configs:
            metrics.start_sink_series(config.name)
            sink = self._open(config)
            self._running.push_async_callback(sink.close)
            worker = SinkWorker(config, sink, self.outbox)
            self._workers.append(worker)
            tasks[f"sink {config.name}"] = worker.run
            if isinstance(sink, AlertmanagerSink) and config.send == "incidents":
                tasks[f"refresh {config.name}"] = partial(
                    _every, sink.refresh_seconds, sink.refresh
                )
        for name, work in tasks.items():
            await self._running.enter_async_context(background(name, work))
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._running:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._finish_seconds):
                    await asyncio.gather(*(worker.finish() for worker in self._workers))

    def wake(self, log: int) -> None:
        """Say that a partition has new events, or the log of notices new ones."""
        for worker in self._workers:
            if log in worker.logs:
                worker.wake(log)

    async def gauges(self) -> list[Metric]:
        """Each sink's backlog and dead letters, as the store has them for all workers."""
        if not self._names:
            return []
        waiting = _gauge("backlog_events", "Events that a sink has yet to receive.")
        age = _gauge("backlog_age_seconds", "Age of the oldest event in a sink's backlog.")
        dead = _gauge("dead_letters", "Dead letters kept for a sink.")
        backlogs, now = await self.outbox.backlogs(), time.time()
        for name in self._names:
            backlog = backlogs.get(name, Backlog())
            waiting.add_metric(
                [name], backlog.events + sum((await self.outbox.resent(name)).values())
            )
            age.add_metric([name], max(0, now - (backlog.oldest or now)))
            dead.add_metric([name], await self.outbox.dead_letters.count(name))
        return [waiting, age, dead]

    async def _register(self) -> None:
        for config in self._configs:
            await self.outbox.register([config.name], config.send)

    def _open(self, config: AnySinkConfig) -> Sink:
        if isinstance(config, AlertmanagerConfig):
            return AlertmanagerSink(config, self._public_url, self._incidents)
        return WebhookSink(config, self._public_url)


async def _every(seconds: float, task: Callable[[], Awaitable[None]]) -> None:
    while True:
        await asyncio.sleep(seconds)
        with suppress(StoreError):  # The store has logged why.
            await task()


def _gauge(name: str, meaning: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"shiftwatch_sink_{name}", meaning, labels=["sink"])
