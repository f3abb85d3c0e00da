"""What real series, a restart, a small cache, a second worker and a storm of changes cost.

Each figure is a ratio to steady scrapes in the same run. Incidents are on.
"""

import argparse
import asyncio
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import uvloop
from shiftwatch_service.ingest.cached_stream import OVERHEAD_BYTES

import shiftwatch as sw
from loadtest import measure
from loadtest.sources import MakeSource, Mix, Noise
from loadtest.workloads import RemoteWrite
from tests.support.servers import LiveService, RedisServer, wait_until

TARGETS, SERIES_PER_TARGET = 4, 500
SERIES = TARGETS * SERIES_PER_TARGET
FILL = 2_100  # points: two turns of the history
ROUNDS, SCRAPES_PER_ROUND = 10, 24
CACHED_SHARE = 0.8
_LABEL_BYTES = 900  # as the cache counts those of one series here
_IDLE_SHARE = 0.1  # of a core


class Fleet:
    """Senders, and the service that they send to, with its own part of the store."""

    def __init__(self, directory: Path, redis: RedisServer, make_source: MakeSource) -> None:
        self.redis = redis
        self.senders = [RemoteWrite(range(n, n + 1), make_source) for n in range(TARGETS)]
        self._directory, self._started = directory, 0

    @contextmanager
    def worker(self, **settings: object) -> Iterator[LiveService]:
        self._started += 1
        directory, prefix = self._directory / str(self._started), self._directory.name
        with LiveService(
            directory, redis_url=self.redis.url, key_prefix=prefix, redis_timeout=60, **settings
        ) as service:
            yield service

    def fill(self, service: LiveService) -> None:
        async def send() -> None:
            async with measure.connected(self.senders, service.port):
                await asyncio.gather(*(sender.fill(FILL) for sender in self.senders))

        uvloop.run(send())
        _wait_until_idle(service)

    def scrape(self, services: Sequence[LiveService], scrapes: int) -> np.ndarray:
        """Give scrapes to the services in turn. Returns all their CPU seconds for each."""

        async def send() -> list[float]:
            clock = [_cpu(services)]
            for service in services:
                async with measure.connected(self.senders, service.port):
                    for _ in range(scrapes if len(services) == 1 else 1):
                        await asyncio.gather(*(sender.scrape() for sender in self.senders))
                        clock.append(_cpu(services))
            return clock

        turns = 1 if len(services) == 1 else scrapes // len(services)
        return np.concatenate([np.diff(uvloop.run(send())) for _ in range(turns)])

    def cost(self, services: Sequence[LiveService], scrapes: int = SCRAPES_PER_ROUND) -> float:
        """The mean CPU seconds of a scrape."""
        return float(self.scrape(services, scrapes).mean())


def _cpu(services: Sequence[LiveService]) -> float:
    return sum(map(measure.cpu_seconds, services))


def _wait_until_idle(service: LiveService) -> None:
    """Incidents are worked out after the replies."""
    while True:
        before = measure.cpu_seconds(service)
        time.sleep(1)
        if measure.cpu_seconds(service) - before < _IDLE_SHARE:
            return


def _log_bytes(redis: RedisServer) -> int:
    with redis.client() as client:
        client.config_set("auto-aof-rewrite-percentage", 0)
        while client.info("persistence")["aof_rewrite_in_progress"]:
            time.sleep(0.1)
        return int(client.info("persistence")["aof_current_size"])


def _counted(service: LiveService, name: str) -> float:
    text = service.http.get("/metrics").text
    return sum(map(float, re.findall(rf"\nshiftwatch_{name}_total\S* (.+)", text)))


def _report(measured: str, cost: float, steady: float) -> None:
    measure.print_row([measured, f"{cost / steady:.2f}", f"{1e6 * cost / SERIES:.1f}"])


def steady(mix: Fleet, service: LiveService, noise: Fleet) -> None:
    with noise.worker() as other:
        noise.fill(other)
        costs, logged, redis_cpu = np.zeros(2), 0, 0.0
        for _ in range(ROUNDS):  # in turn, so that both meet the same machine
            costs[0] += noise.cost([other]) / ROUNDS
            logged -= _log_bytes(mix.redis)
            redis_cpu -= measure.cpu_seconds(mix.redis)
            costs[1] += mix.cost([service]) / ROUNDS
            redis_cpu += measure.cpu_seconds(mix.redis)
            logged += _log_bytes(mix.redis)
    scrapes = ROUNDS * SCRAPES_PER_ROUND
    _report("A steady scrape of noise", costs[0], costs[0])
    _report("A steady scrape of the mix, over that", costs[1], costs[0])
    _report("Redis's part of it, over the worker's", redis_cpu / scrapes, costs[1])
    measure.print_row(["Bytes in Redis's log for a sample", f"{logged / scrapes / SERIES:.0f}", ""])


def restart(mix: Fleet, service: LiveService) -> None:
    for name, end in {"a crash": service.kill, "a restart": service.stop}.items():
        usual = mix.cost([service], 4 * SCRAPES_PER_ROUND)
        end()
        service.start()
        _report(f"The first scrape after {name}", mix.cost([service], 1), usual)


def small_cache(mix: Fleet, service: LiveService) -> None:
    """The machine's speed drifts, so the whole cache is measured before and after."""
    size = int(CACHED_SHARE * SERIES * (sw.Detector().nbytes + OVERHEAD_BYTES + _LABEL_BYTES))
    scrapes = 3 * SCRAPES_PER_ROUND
    with mix.worker(cache_bytes=size) as small:
        usual = mix.cost([service], scrapes) / 2
        mix.scrape([small], 8)
        before, cost = _counted(small, "cache_misses"), mix.cost([small], scrapes)
        misses = (_counted(small, "cache_misses") - before) / scrapes / SERIES
    mix.scrape([service], SCRAPES_PER_ROUND)
    usual += mix.cost([service], scrapes) / 2
    _report(f"A cache for {CACHED_SHARE:.0%} of the series", cost, usual)
    measure.print_row(["Its misses", f"{misses:.2f}", ""])


def two_workers(mix: Fleet, service: LiveService) -> None:
    """Each request has a new connection, which either worker may take."""
    found = []
    for workers in (1, 2):
        with mix.worker(workers=workers) as instance:
            wait_until(lambda: len(instance.ready_workers()) == workers)  # noqa: B023
            empty = measure.memory_bytes(instance)
            costs = [mix.cost([instance], 1) for _ in range(4 * SCRAPES_PER_ROUND)]
            full = measure.memory_bytes(instance)
            found.append((float(np.mean(costs[SCRAPES_PER_ROUND:])), full, full - empty))
    one, two = np.array(found)
    _report("Two workers of one instance, over one", two[0], one[0])
    measure.print_row(["Their memory, and its growth with the series", *_ratios(two[1:] / one[1:])])
    mix.scrape([service], SCRAPES_PER_ROUND)


def _ratios(numbers: np.ndarray) -> list[str]:
    return [", ".join(f"{each:.2f}" for each in numbers), ""]


def two_instances(mix: Fleet, service: LiveService) -> None:
    usual = mix.cost([service], 2 * SCRAPES_PER_ROUND)
    with mix.worker() as second:
        mix.scrape([second, service], 6)
        cost = mix.cost([second, service], 2 * SCRAPES_PER_ROUND)
        _report("Two instances that take scrapes in turn", cost, usual)
    mix.scrape([service], SCRAPES_PER_ROUND)


def storm(mix: Fleet, service: LiveService) -> None:
    usual = mix.cost([service], 2 * SCRAPES_PER_ROUND)
    _wait_until_idle(service)
    for sender in mix.senders:
        sender.targets[0].shift = 1e7
    events = _counted(service, "events")
    before, costs = measure.cpu_seconds(service), mix.scrape([service], 5)
    _report(f"The scrape in which {SERIES:,} series change", costs.max(), usual)
    _wait_until_idle(service)
    rest = measure.cpu_seconds(service) - before - costs.sum()
    measure.print_row(["Their events", f"{_counted(service, 'events') - events:,.0f}", ""])
    _report("Their incidents, after the reply", rest, usual)


def main() -> None:
    experiments = {
        "restart": restart,
        "small-cache": small_cache,
        "two-workers": two_workers,
        "two-instances": two_instances,
        "storm": storm,
    }
    names = ["steady", *experiments]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the recordings")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    with ExitStack() as stack:
        directory, redis = stack.enter_context(measure.scratch_redis())
        mix = Fleet(directory / "mix", redis, partial(Mix, options.data))
        service = stack.enter_context(mix.worker())
        mix.fill(service)
        measure.print_header(f"{SERIES:,} series", "Ratio", "Worker CPU, µs a sample")
        if "steady" in options.only:
            steady(mix, service, Fleet(directory / "noise", redis, Noise))
        for name, experiment in experiments.items():
            if name in options.only:
                experiment(mix, service)


if __name__ == "__main__":
    main()
