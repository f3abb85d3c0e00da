"""The counters of all workers, and gauges read from the store when asked."""

import asyncio
import logging
import os
import tempfile
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Metric, disable_created_metrics, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

from shiftwatch_service.telemetry.metrics import REGISTRY

GaugeReader = Callable[[], Awaitable[Sequence[Metric]]]

_SHARED_DIRECTORY = "PROMETHEUS_MULTIPROC_DIR"
# Well under Prometheus's default scrape timeout of 10 s, so counters outlive a hung store.
_STORE_TIMEOUT_SECONDS = 3

_log = logging.getLogger(__name__)

# Several workers cannot report `_created` series; leave them out for one worker as well.
disable_created_metrics()  # type: ignore[no-untyped-call]


@contextmanager
def shared_across_workers() -> Iterator[None]:
    """Make the processes spawned inside the block count in memory-mapped files.

    Whichever worker is scraped adds the files up. Those of dead workers stay, so totals never
    fall while the service runs.
    """
    with tempfile.TemporaryDirectory(prefix="shiftwatch-metrics-") as directory:
        os.environ[_SHARED_DIRECTORY] = directory
        try:
            yield
        finally:
            del os.environ[_SHARED_DIRECTORY]


def stream_gauge(count_streams: Callable[[], Awaitable[int]]) -> GaugeReader:
    """Report the number of streams in the store."""

    async def read() -> list[Metric]:
        count = await count_streams()
        return [GaugeMetricFamily("shiftwatch_streams", "Streams in the store.", count)]

    return read


def incident_gauge(count_open: Callable[[], Awaitable[int]]) -> GaugeReader:
    async def read() -> list[Metric]:
        count = await count_open()
        return [GaugeMetricFamily("shiftwatch_open_incidents", "Incidents that are open.", count)]

    return read


async def render_metrics(readers: Sequence[GaugeReader]) -> bytes:
    """All metrics in the Prometheus text format, with the gauges that `readers` give now."""
    return await asyncio.to_thread(generate_latest, _Scrape(await _read_gauges(readers)))


async def _read_gauges(readers: Sequence[GaugeReader]) -> list[Metric]:
    """Leave out what cannot be read: metrics matter most when the store is in trouble."""
    results = await asyncio.gather(
        *(asyncio.wait_for(read(), _STORE_TIMEOUT_SECONDS) for read in readers),
        return_exceptions=True,
    )
    gauges: list[Metric] = []
    store_up = True
    for result in results:
        if isinstance(result, BaseException):
            _log.warning("Could not read gauges from the store", extra={"error": repr(result)})
            store_up = False
        else:
            gauges.extend(result)
    meaning = "Whether the store answered during this scrape."
    return [*gauges, GaugeMetricFamily("shiftwatch_store_up", meaning, store_up)]


@dataclass(frozen=True)
class _Scrape:
    gauges: Sequence[Metric]

    def collect(self) -> list[Metric]:
        counters = REGISTRY
        if _SHARED_DIRECTORY in os.environ:
            counters = CollectorRegistry()
            MultiProcessCollector(counters)  # type: ignore[no-untyped-call]
        return [*counters.collect(), *self.gauges]
