"""What real series, a restart, a small cache, a second worker and a storm of changes cost.

Each figure is a ratio to steady scrapes in the same run, with Redis counted. Incidents are on.
"""

import argparse
import asyncio
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, AsyncExitStack, ExitStack, contextmanager
from copy import copy
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import uvloop

from loadtest import measure
from loadtest.sources import Constants, MakeSource, MixWithBuckets, Noise
from loadtest.workloads import RemoteWrite
from shiftwatch_service.ingest.detection.open_stream import OVERHEAD_BYTES
from shiftwatch_service.store.packing.heads import decode_heads
from tests.support.servers import LiveService, Process, RedisServer, wait_until

TARGETS, SERIES_PER_TARGET = 4, 500
SERIES = TARGETS * SERIES_PER_TARGET
FILL = 2_100  # points: two turns of the history
ROUNDS, SCRAPES_PER_ROUND = 10, 64
CACHED_SHARE = 0.8
_RESTARTS = 6
_DEFINITION_BYTES, _CONSTANT_TARGETS = 480, 100
_HANDOVER_SECONDS, _RELEASE_SECONDS = 8, 12  # for half the partitions, and for freed memory


class Fleet:
    """Senders, and the service that they send to, with its own part of the store."""

    def __init__(self, directory: Path, redis: RedisServer, make_source: MakeSource) -> None:
        self.redis = redis
        self.senders = [RemoteWrite(range(n, n + 1), make_source) for n in range(TARGETS)]
        self.directory, self._started = directory, 0

    @contextmanager
    def worker(self, **settings: object) -> Iterator[LiveService]:
        self._started += 1
        directory, prefix = self.directory / str(self._started), self.directory.name
        with LiveService(
            directory, redis_url=self.redis.url, key_prefix=prefix, redis_timeout=60, **settings
        ) as service:
            yield service

    def cache_bytes(self) -> int:
        """What a cache needs for all its detectors."""
        with self.redis.client() as client:
            hashes = client.keys(f"{self.directory.name}:*:streams")
            heads = decode_heads([head for key in hashes for head in client.hvals(key)])
        sizes = heads["detector_bytes"][heads["has_moved"]] + OVERHEAD_BYTES + _DEFINITION_BYTES
        return int(sizes.sum())

    def fill(self, service: LiveService) -> None:
        async def send() -> None:
            async with measure.connected(self.senders, service.port):
                await asyncio.gather(*(sender.fill(FILL) for sender in self.senders))

        uvloop.run(send())
        measure.wait_until_idle([service])

    def scrape(self, services: Sequence[LiveService], scrapes: int) -> np.ndarray:
        """Give scrapes to the services in turn. Returns their CPU seconds and Redis's for each."""

        async def send() -> list[float]:
            # The copies share their series, and each keeps its connection, as Prometheus does.
            senders = [list(map(copy, self.senders)) for _ in services]
            async with AsyncExitStack() as stack:
                for own, service in zip(senders, services, strict=True):
                    await stack.enter_async_context(measure.connected(own, service.port))
                clock = [_cpu([*services, self.redis])]
                for own in islice(cycle(senders), scrapes):
                    await asyncio.gather(*(sender.scrape() for sender in own))
                    clock.append(_cpu([*services, self.redis]))
            return clock

        return np.diff(uvloop.run(send()))

    def cost(self, services: Sequence[LiveService], scrapes: int = SCRAPES_PER_ROUND) -> float:
        """The mean CPU seconds of a scrape, with the work that follows its replies."""
        before = _cpu([*services, self.redis])
        self.scrape(services, scrapes)
        measure.wait_until_idle(services)
        return (_cpu([*services, self.redis]) - before) / scrapes


def _cpu(services: Sequence[Process]) -> float:
    return sum(map(measure.cpu_seconds, services))


def _log_bytes(redis: RedisServer) -> int:
    with redis.client() as client:
        client.config_set("auto-aof-rewrite-percentage", 0)
        while client.info("persistence")["aof_rewrite_in_progress"]:
            time.sleep(0.1)
        return int(client.info("persistence")["aof_current_size"])


def _metric(service: LiveService, name: str) -> float:
    text = service.http.get("/metrics").text
    return sum(map(float, re.findall(rf"\nshiftwatch_{name}\b\S* (.+)", text)))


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
    _report("Redis's part of it", redis_cpu / scrapes, costs[1])
    measure.print_row(["Bytes in Redis's log for a sample", f"{logged / scrapes / SERIES:.0f}", ""])


def restart(mix: Fleet, service: LiveService) -> None:
    """A worker opens its detectors before it is ready. A start on an empty store is taken off.

    A start's time varies by as much as the loading takes, so the least of several counts.
    """
    empty = Fleet(mix.directory.with_name("empty"), mix.redis, Noise)
    for name, end in {"a crash": service.kill, "a restart": service.stop}.items():
        bare, usual, loaded, first = [], [], [], []
        for _ in range(_RESTARTS):
            with empty.worker() as other:
                bare.append(measure.cpu_seconds(other))
            usual.append(mix.cost([service], 2 * SCRAPES_PER_ROUND))
            end()
            service.start()
            loaded.append(measure.cpu_seconds(service))
            first.append(mix.scrape([service], 1)[0])
        _report(f"The first scrape after {name}", np.mean(first), np.mean(usual))
        _report("Loading, before it was ready", min(loaded) - min(bare), np.mean(usual))


def small_cache(mix: Fleet, service: LiveService) -> None:
    """The machine's speed drifts, so the whole cache is measured before and after."""
    usual = mix.cost([service]) / 2
    size = int(CACHED_SHARE * mix.cache_bytes())
    with _in_place_of(service, mix.worker(cache_bytes=size)) as small:
        mix.scrape([small], 8)
        before, cost = _metric(small, "cache_misses_total"), mix.cost([small])
        misses = (_metric(small, "cache_misses_total") - before) / SCRAPES_PER_ROUND / SERIES
    mix.scrape([service], 8)
    usual += mix.cost([service]) / 2
    _report(f"A cache for {CACHED_SHARE:.0%} of the detectors", cost, usual)
    measure.print_row(["Its misses for a sample", f"{misses:.2f}", ""])


@contextmanager
def _in_place_of(
    service: LiveService, other: AbstractContextManager[LiveService]
) -> Iterator[LiveService]:
    service.stop()
    with other as started:
        yield started
    service.start()


def two_workers(mix: Fleet, service: LiveService) -> None:
    """Each scrape has new connections, which either worker may take."""
    found = []
    for workers in (1, 2):
        with _in_place_of(service, mix.worker(workers=workers)) as instance:
            wait_until(lambda: len(instance.ready_workers()) == workers)  # noqa: B023
            costs = [mix.scrape([instance], 1) for _ in range(4 * SCRAPES_PER_ROUND)]
            found.append((np.mean(costs[SCRAPES_PER_ROUND:]), measure.memory_bytes(instance)))
    one, two = np.array(found)
    _report("Two workers of one instance, over one", two[0], one[0])
    measure.print_row(["Their memory", f"{two[1] / one[1]:.2f}", ""])
    mix.scrape([service], 8)


def two_instances(mix: Fleet, service: LiveService) -> None:
    """One instance is measured before and after."""
    usual = mix.cost([service], 4 * SCRAPES_PER_ROUND) / 2
    with mix.worker() as second:
        time.sleep(_HANDOVER_SECONDS)
        mix.scrape([second, service], 8)
        cost = mix.cost([second, service], 8 * SCRAPES_PER_ROUND)
    mix.scrape([service], SCRAPES_PER_ROUND)
    usual += mix.cost([service], 4 * SCRAPES_PER_ROUND) / 2
    _report("Two instances that take scrapes in turn", cost, usual)


def constants(mix: Fleet, _: LiveService) -> None:
    """The worker's growth from one set of series that never move to twice as many."""
    fleet, resident = Fleet(mix.directory.with_name("constants"), mix.redis, Constants), []
    with fleet.worker() as service:
        for first in (0, _CONSTANT_TARGETS):
            fleet.senders = [RemoteWrite(range(first, first + _CONSTANT_TARGETS), Constants)]
            fleet.scrape([service], 140)  # more than a page
            time.sleep(_RELEASE_SECONDS)
            resident.append(service.resident_bytes())
    size = (resident[1] - resident[0]) / _CONSTANT_TARGETS / SERIES_PER_TARGET
    measure.print_row(["Bytes in the worker for a series that has never moved", f"{size:,.0f}", ""])


def storm(mix: Fleet, service: LiveService) -> None:
    usual = mix.cost([service], 2 * SCRAPES_PER_ROUND)
    measure.wait_until_idle([service])
    for sender in mix.senders:
        sender.targets[0].shift = 1e7
    events = _metric(service, "events_total")
    before, costs = _cpu([service, mix.redis]), mix.scrape([service], 5)
    _report(f"The scrape in which {SERIES:,} series change", costs.max(), usual)
    measure.wait_until_idle([service])
    rest = _cpu([service, mix.redis]) - before - costs.sum()
    measure.print_row(["Their events", f"{_metric(service, 'events_total') - events:,.0f}", ""])
    _report("Their incidents, after the reply", rest, usual)


def main() -> None:
    experiments = {
        "restart": restart,
        "small-cache": small_cache,
        "two-workers": two_workers,
        "two-instances": two_instances,
        "constants": constants,
        "storm": storm,
    }
    names = ["steady", *experiments]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the recordings")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    with ExitStack() as stack:
        directory, redis = stack.enter_context(measure.scratch_redis())
        mix = Fleet(directory / "mix", redis, partial(MixWithBuckets, options.data))
        service = stack.enter_context(mix.worker())
        mix.fill(service)
        measure.print_header(f"{SERIES:,} series", "Ratio", "CPU with Redis, µs a sample")
        if "steady" in options.only:
            steady(mix, service, Fleet(directory / "noise", redis, Noise))
        for name, experiment in experiments.items():
            if name in options.only:
                experiment(mix, service)


if __name__ == "__main__":
    main()
