"""A worker's deliveries to all the sinks."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Self

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from shiftwatch_service.config.sinks import (
    AlertmanagerConfig,
    AnySinkConfig,
    GrafanaConfig,
    PagerDutyConfig,
)
from shiftwatch_service.delivery.alertmanager import AlertmanagerSink
from shiftwatch_service.delivery.grafana import GrafanaSink
from shiftwatch_service.delivery.heartbeat import PagingMonitor
from shiftwatch_service.delivery.pagerduty import PagerDutySink
from shiftwatch_service.delivery.sink import DeliveryError, Sink, SinkStatus
from shiftwatch_service.delivery.sink_worker import SinkWorker
from shiftwatch_service.delivery.webhook import WebhookSink
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.outbox import Backlog, Outbox
from shiftwatch_service.telemetry import metrics
from shiftwatch_service.telemetry.background import background

_REGISTER_EVERY_SECONDS = 60
_FORGET_EVERY_SECONDS = 600
_POLLS_IN_A_HEARTBEAT = 10
_Work = Callable[[], Awaitable[None]]


class Delivery:
    """Delivers for the length of an `async with` block, which Redis need not be up to enter."""

    def __init__(
        self,
        sinks: Sequence[AnySinkConfig],
        outbox: Outbox,
        public_url: str,
        finish_seconds: float = 3,
        heartbeat_seconds: float = 30,
    ) -> None:
        self.outbox = outbox
        self.paging = PagingMonitor(outbox.database, self.statuses, heartbeat_seconds)
        self._finish_seconds = finish_seconds
        self._configs = sinks
        self._public_url = public_url
        self._workers: list[SinkWorker] = []
        self._sinks: dict[str, Sink] = {}
        self._running = AsyncExitStack()

    async def __aenter__(self) -> Self:
        with suppress(StoreError):  # If Redis is down, the first claim registers the sink.
            await self._register()
        tasks: dict[str, _Work] = {
            "register sinks": partial(_every, _REGISTER_EVERY_SECONDS, self._register),
            "forget sinks": partial(_every, _FORGET_EVERY_SECONDS, self.outbox.forget_unconfigured),
        }
        for config in self._configs:
            metrics.start_sink_series(config.name)
            sink = self._sinks[config.name] = self._open(config)
            self._running.push_async_callback(sink.close)
            tasks |= self._tasks_of(config, sink)
        for name, work in tasks.items():
            await self._running.enter_async_context(background(name, work))
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._running:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._finish_seconds):
                    await asyncio.gather(*(worker.finish() for worker in self._workers))

    async def replace_sinks(self, sinks: Sequence[AnySinkConfig]) -> None:
        """A sink that keeps its name keeps its backlog. A new one starts from now."""
        await self.__aexit__()
        self._configs, self._workers, self._sinks = sinks, [], {}
        self.outbox.start_new_sinks_now()
        await self.__aenter__()

    def wake(self, log: int) -> None:
        """Say that a partition has new events, or the log of notices new ones."""
        for worker in self._workers:
            if log in worker.logs:
                worker.wake(log)

    def has_sink(self, name: str) -> bool:
        return name in self._sinks

    async def send_test(self, name: str) -> str | None:
        """Try once, ahead of any backlog. Returns why it failed, if it did."""
        failure = None
        try:
            await self._sinks[name].send_test(f"test-{secrets.token_hex(8)}")
        except DeliveryError as error:
            failure = str(error)
        await self.outbox.health.note(name, time.time(), failure)
        return failure

    async def statuses(self) -> list[SinkStatus]:
        """As the store has them for all workers."""
        if not (configs := self._configs):
            return []
        backlogs, statuses = await self.outbox.backlogs(), []
        healths = await self.outbox.health.of([config.name for config in configs])
        for config, health in zip(configs, healths, strict=True):
            backlog = backlogs.get(config.name, Backlog())
            backlog.events += sum((await self.outbox.resent(config.name)).values())
            dead_letters = await self.outbox.dead_letters.count(config.name)
            statuses.append(SinkStatus(config, health, backlog, dead_letters))
        return statuses

    async def gauges(self) -> list[Metric]:
        waiting = _gauge("backlog_events", "Events that a sink has yet to receive.")
        age = _gauge("backlog_age_seconds", "Age of the oldest event in a sink's backlog.")
        dead = _gauge("dead_letters", "Dead letters kept for a sink.")
        statuses, now = await self.statuses(), time.time()
        for config, _, backlog, dead_letters in statuses:
            waiting.add_metric([config.name], backlog.events)
            age.add_metric([config.name], max(0, now - (backlog.oldest or now)))
            dead.add_metric([config.name], dead_letters)
        return [waiting, age, dead] if statuses else []

    def _tasks_of(self, config: AnySinkConfig, sink: Sink) -> dict[str, _Work]:
        name = f"sink {config.name}"
        if config.send == "heartbeats" and isinstance(sink, AlertmanagerSink | WebhookSink):
            pass_on = partial(self.paging.pass_on, config.name, sink)
            return {name: partial(_every, self.paging.interval / _POLLS_IN_A_HEARTBEAT, pass_on)}
        worker = SinkWorker(config, sink, self.outbox)
        self._workers.append(worker)
        tasks: dict[str, _Work] = {name: worker.run}
        if isinstance(sink, AlertmanagerSink) and config.send == "incidents":
            refresh = partial(sink.refresh, self.outbox.database)
            tasks[f"refresh {config.name}"] = partial(_every, sink.refresh_seconds, refresh)
        return tasks

    async def _register(self) -> None:
        """A filter comes last, since a notice may be issued for its sink as soon as it is known."""
        for config in self._configs:
            await self.outbox.register([config.name], config.send)
            if config.send == "incidents":
                await self.outbox.filters.put(config.name, config.filter)
            else:
                await self.outbox.filters.remove(config.name)

    def _open(self, config: AnySinkConfig) -> Sink:
        if isinstance(config, AlertmanagerConfig):
            return AlertmanagerSink(config, self._public_url)
        if isinstance(config, GrafanaConfig):
            return GrafanaSink(config, self._public_url)
        if isinstance(config, PagerDutyConfig):
            return PagerDutySink(config, self._public_url)
        return WebhookSink(config, self._public_url)


async def _every(seconds: float, task: _Work) -> None:
    while True:
        await asyncio.sleep(seconds)
        with suppress(StoreError):  # The store has logged why.
            await task()


def _gauge(name: str, meaning: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"shiftwatch_sink_{name}", meaning, labels=["sink"])
