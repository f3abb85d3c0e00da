"""Many series of the mix through one worker every 15 s: what they cost, and if it keeps up.

Prometheus then gets the same series at the same pace.
"""

import argparse
import asyncio
import itertools
import statistics
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import uvloop

from loadtest import measure
from loadtest.sources import MakeSource, MixWithBuckets
from loadtest.workloads import SCRAPE_SECONDS, RemoteWrite, Scrapes
from tests.support.servers import LiveService, Process, RedisServer

SERIES_PER_REQUEST = 500
CONNECTIONS = 4
FILL, FILL_STEP = 300, 150  # points
CHURN = 0.05  # the share of the targets that are replaced at each scrape
# Churn needs streams to expire within the run, and not after days.
EXPIRY = {"stream_idle_expiry": 90, "sweep_interval": 30}


def _report(measured: str, value: str) -> None:
    measure.print_row([measured, value])


async def _fill(senders: list[RemoteWrite], port: int) -> None:
    targets = [target for sender in senders for target in sender.targets]
    for target in targets:
        target.set_clock(scrapes_ago=FILL + 1)
    async with measure.connected(senders, port):
        for _ in range(FILL // FILL_STEP):
            await asyncio.gather(*(sender.fill(FILL_STEP, FILL_STEP) for sender in senders))
        await asyncio.gather(*(sender.scrape() for sender in senders))
    for target in targets:
        target.set_clock()


def _scrape(senders: list[RemoteWrite], port: int, intervals: int) -> np.ndarray:
    """Returns the latencies."""

    async def send() -> np.ndarray:
        rate = sum(len(sender.targets) for sender in senders) / SCRAPE_SECONDS
        async with measure.connected(senders, port):
            return await measure.open_loop(senders, rate, intervals * SCRAPE_SECONDS)

    return uvloop.run(send())


def _report_scrapes(
    name: str, senders: list[RemoteWrite], port: int, servers: dict[str, Process], intervals: int
) -> bool:
    """Returns whether the worker kept up: no request was answered a whole interval late."""
    before = {owner: measure.cpu_seconds(server) for owner, server in servers.items()}
    latencies = _scrape(senders, port, intervals)
    quantiles = 1000 * np.quantile(latencies, [0.5, 0.99, 1])
    _report(f"{name}: latency p50, p99, max", ", ".join(f"{ms:,.0f}" for ms in quantiles) + " ms")
    for owner, server in servers.items():
        cpu = measure.cpu_seconds(server) - before[owner]
        each = 1e6 * cpu / len(latencies) / SERIES_PER_REQUEST
        _report(f"{name}: {owner} CPU", f"{each:,.1f} µs a point, {cpu / intervals:.2f} s a scrape")
    return bool(latencies.max() < SCRAPE_SECONDS)


def _report_listing(service: LiveService) -> None:
    for name, search in {"first page": "", "search that scans all": "no-such-stream"}.items():
        replies = [service.http.get("/v1/streams", params={"search": search}) for _ in range(9)]
        seconds = statistics.median(r.raise_for_status().elapsed.total_seconds() for r in replies)
        _report(f"Stream list, {name}", f"{1000 * seconds:,.0f} ms")


def _memory(service: LiveService, redis: RedisServer) -> np.ndarray:
    return np.array([service.resident_bytes(), redis.resident_bytes()])


def _report_memory(owner: str, empty: int, full: int, series: int) -> None:
    each = f"{(full - empty) / series / 1000:.1f} KB a series"
    _report(f"Memory of {owner}", f"{empty / 1e6:,.0f} MB + {(full - empty) / 1e6:,.0f} MB, {each}")


def _report_churn(
    senders: list[RemoteWrite],
    service: LiveService,
    redis: RedisServer,
    source: MakeSource,
    intervals: int,
) -> None:
    """The same targets are replaced again and again, as the pods of one deployment are."""
    places = [(each.targets, at) for each in senders for at in range(len(each.targets))]
    numbers = itertools.count(len(places))
    for interval in range(1, intervals + 1):
        for targets, at in places[:: round(1 / CHURN)]:
            targets[at] = Scrapes(next(numbers), SERIES_PER_REQUEST, source)
            targets[at].set_clock()
        latency = _scrape(senders, service.port, 1).max()
        streams = service.http.get("/v1/streams", params={"limit": 1}).json()["total"]
        worker, store = _memory(service, redis) / 1e6
        sizes = f"worker {worker:,.0f} MB, Redis {store:,.0f} MB"
        _report(f"Churn, scrape {interval}", f"{streams:,} streams, {sizes}, {latency:.1f} s")


def _senders(series: int, source: MakeSource) -> list[RemoteWrite]:
    targets = series // SERIES_PER_REQUEST
    return [RemoteWrite(range(n, targets, CONNECTIONS), source) for n in range(CONNECTIONS)]


def run_prometheus(series: int, source: MakeSource, intervals: int) -> None:
    senders = _senders(series, source)
    with measure.scratch_prometheus() as prometheus:
        port, empty = prometheus.port, prometheus.resident_bytes()
        uvloop.run(_fill(senders, port))
        measure.wait_until_idle([prometheus])
        _report_scrapes("Prometheus", senders, port, {"its": prometheus}, intervals)
        _report_memory("Prometheus", empty, prometheus.resident_bytes(), series)


def run(series: int, source: MakeSource, intervals: int, churn: int) -> bool:
    senders = _senders(series, source)
    with measure.scratch_redis() as (directory, redis):
        settings = {"max_streams": 2 * series, "cache_bytes": 100_000 * series}
        start = partial(LiveService, directory, redis_url=redis.url, redis_timeout=60, **settings)
        with start() as service:
            empty = _memory(service, redis)
            uvloop.run(_fill(senders, service.port))
            measure.wait_until_idle([service])
            servers = {"worker": service, "Redis": redis}
            kept_up = _report_scrapes("Steady", senders, service.port, servers, intervals)
            for sizes in zip(servers, empty, _memory(service, redis), strict=True):
                _report_memory(*sizes, series)
            _report_listing(service)
            stopping = time.perf_counter()
        with start() as service:
            _report("From SIGTERM to ready again", f"{time.perf_counter() - stopping:.1f} s")
            servers = {"worker": service, "Redis": redis}
            _report_scrapes("First scrape after that", senders, service.port, servers, 1)
            killing = time.perf_counter()
            service.kill()
            service.start()
            _report("From SIGKILL to ready again", f"{time.perf_counter() - killing:.1f} s")
            _report_scrapes("First scrape after that", senders, service.port, servers, 1)
        if churn:
            with start(**EXPIRY) as service:
                _report_churn(senders, service, redis, source, churn)
    return kept_up


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the recordings")
    parser.add_argument("--series", type=int, default=400_000, help="a multiple of 2,000")
    parser.add_argument("--intervals", type=int, default=4, help="steady scrapes to measure")
    parser.add_argument("--churn", type=int, default=0, help="scrapes with churn after those")
    options = parser.parse_args()
    if options.series <= 0 or options.series % (SERIES_PER_REQUEST * CONNECTIONS):
        parser.error("--series must be a multiple of 2,000")
    measure.print_header(f"{options.series:,} series every {SCRAPE_SECONDS} s", "Measured")
    source = partial(MixWithBuckets, options.data)
    kept_up = run(options.series, source, options.intervals, options.churn)
    run_prometheus(options.series, source, options.intervals)
    sys.exit(not kept_up)


if __name__ == "__main__":
    main()
