"""Many series through one worker at a fixed scrape interval: what they cost, and if it keeps up."""

import argparse
import asyncio
import statistics
import sys
import time

import numpy as np
import uvloop

from loadtest import measure
from loadtest.workloads import SCRAPE_SECONDS, RemoteWrite
from tests.support.servers import LiveService, RedisServer, wait_until

SERIES_PER_REQUEST = 500
CONNECTIONS = 4
FULL = 1050  # points: a whole history and a checkpoint
REDIS_BYTES_TARGET = 40_000
READY_SECONDS_TARGET = 3


def _report(measured: str, value: str) -> None:
    measure.print_row([measured, value])


async def _fill(senders: list[RemoteWrite], service: LiveService) -> None:
    async with measure.connected(senders, service.port):
        await asyncio.gather(*(sender.fill(FULL) for sender in senders))


async def _scrape(
    senders: list[RemoteWrite], service: LiveService, series: int, intervals: int
) -> np.ndarray:
    rate = series / SERIES_PER_REQUEST / SCRAPE_SECONDS
    async with measure.connected(senders, service.port):
        return await measure.open_loop(senders, rate, intervals * SCRAPE_SECONDS)


def _report_scrapes(
    name: str,
    senders: list[RemoteWrite],
    servers: tuple[LiveService, RedisServer],
    series: int,
    intervals: int,
) -> bool:
    """Returns whether the worker kept up: no request was answered a whole interval late."""
    before = [measure.cpu_seconds(server) for server in servers]
    latencies = uvloop.run(_scrape(senders, servers[0], series, intervals))
    quantiles = 1000 * np.quantile(latencies, [0.5, 0.99, 1])
    _report(f"{name}: latency p50, p99, max", ", ".join(f"{ms:,.0f}" for ms in quantiles) + " ms")
    for owner, server, start in zip(("worker", "Redis"), servers, before, strict=True):
        cpu = (measure.cpu_seconds(server) - start) / intervals
        share = f"{cpu / SCRAPE_SECONDS:.1%} of a core"
        _report(f"{name}: {owner} CPU", f"{1e6 * cpu / series:,.1f} µs a point, {share}")
    return bool(latencies.max() < SCRAPE_SECONDS)


def _report_listing(service: LiveService) -> None:
    for name, search in {"first page": "", "search that scans all": "no-such-stream"}.items():
        replies = [service.http.get("/v1/streams", params={"search": search}) for _ in range(9)]
        seconds = statistics.median(r.raise_for_status().elapsed.total_seconds() for r in replies)
        _report(f"Stream list, {name}", f"{1000 * seconds:,.0f} ms")


def _redis_bytes(redis: RedisServer) -> int:
    with redis.client() as client:
        wait_until(lambda: not client.info("persistence")["aof_rewrite_in_progress"], seconds=600)
        return int(client.info("memory")["used_memory"])


def _seconds_to_ready(service: LiveService) -> float:
    service.stop()
    started = time.perf_counter()
    service.start()
    return time.perf_counter() - started


def _report_alternation(
    senders: list[RemoteWrite], services: list[LiveService], redis: RedisServer, series: int
) -> None:
    """Give each scrape to the instance that did not have the one before."""
    first, second = services
    for service in (second, first, second):  # until both have learnt to expect it
        uvloop.run(_scrape(senders, service, series, 1))
    _report_scrapes("Two instances in turn", senders, (first, redis), series, 1)


def run(series: int, intervals: int, cache_bytes: str | None, alternate: bool) -> bool:
    targets = series // SERIES_PER_REQUEST
    senders = [RemoteWrite(range(n, targets, CONNECTIONS)) for n in range(CONNECTIONS)]
    with measure.scratch_redis() as (directory, redis):
        with LiveService(directory / "embedded") as service:
            ready = statistics.median(_seconds_to_ready(service) for _ in range(3))
        _report("Start to ready, with the embedded server", f"{ready:.1f} s")

        settings = {"max_streams": series, "cache_bytes": cache_bytes, "redis_timeout": 60}
        with LiveService(directory, redis_url=redis.url, **settings) as service:
            empty_worker, empty_redis = service.resident_bytes(), _redis_bytes(redis)
            uvloop.run(_fill(senders, service))
            stream_bytes = (_redis_bytes(redis) - empty_redis) / series
            _report("Redis memory of a full stream", f"{stream_bytes / 1000:.1f} KB")
            kept_up = _report_scrapes("Steady", senders, (service, redis), series, intervals)
            grown = service.resident_bytes() - empty_worker
            memory = f"{empty_worker / 1e6:,.0f} MB + {grown / 1e6:,.0f} MB"
            _report("Worker memory", f"{memory}, or {grown / series / 1000:.1f} KB a stream")
            _report_listing(service)
            restart = _seconds_to_ready(service)
            _report("Start to ready, on the full store", f"{restart:.1f} s")
            _report_scrapes("First scrape after a restart", senders, (service, redis), series, 1)
            if alternate:
                with LiveService(directory / "second", redis_url=redis.url, **settings) as second:
                    _report_alternation(senders, [service, second], redis, series)
    return kept_up and stream_bytes <= REDIS_BYTES_TARGET and ready <= READY_SECONDS_TARGET


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=50_000, help="a multiple of 2,000")
    parser.add_argument("--intervals", type=int, default=6, help="scrapes to measure")
    parser.add_argument("--cache-bytes", help="the service's setting, such as 256MiB")
    parser.add_argument("--alternate", action="store_true", help="also try two instances in turn")
    options = parser.parse_args()
    if options.series <= 0 or options.series % (SERIES_PER_REQUEST * CONNECTIONS):
        parser.error("--series must be a multiple of 2,000")
    measure.print_header(f"{options.series:,} series every {SCRAPE_SECONDS} s", "Measured")
    sys.exit(not run(options.series, options.intervals, options.cache_bytes, options.alternate))


if __name__ == "__main__":
    main()
