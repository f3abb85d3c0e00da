"""The service's throughput against its floor, and its latency under open-loop load."""

import argparse
import asyncio
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import uvloop

from loadtest import measure
from loadtest.sources import MakeSource, Mix, Noise
from loadtest.workloads import RemoteWrite, Rest, Sender, Socket
from tests.support.servers import LiveService, Process, RedisServer, free_port

ROUNDS = 5
OPEN_LOOP_SHARE = 0.5  # of the throughput just measured


@dataclass(frozen=True)
class Workload:
    make_sender: Callable[[int, MakeSource], Sender]
    connections: int
    points: int  # in a request
    target: float  # the least share of the floor's throughput


WORKLOADS = {
    "rest-1": Workload(lambda n, _: Rest(n, 1), 8, 1, 0.5),
    "ws-1": Workload(lambda n, _: Socket(range(n, n + 1), 1), 8, 1, 0.5),
    "ws-1-ahead-100": Workload(lambda n, _: Socket(range(100 + n, 300, 2), 1), 2, 100, 0.5),
    "rest-1000": Workload(lambda n, _: Rest(n, 1000), 8, 1000, 0.4),
    "ws-1000": Workload(lambda n, _: Socket(range(n, n + 1), 1000), 8, 1000, 0.4),
    "remote-write-500": Workload(
        lambda n, source: RemoteWrite(range(n, n + 1), source), 8, 500, 0.25
    ),
}


class Floor(Process):
    def __init__(self, directory: Path, redis_url: str) -> None:
        self.port = free_port()
        command = [sys.executable, "-m", "loadtest.floor", self.port, redis_url]
        super().__init__(command, directory / "floor.log")

    def answers(self) -> bool:
        try:
            return httpx.get(f"http://127.0.0.1:{self.port}/readyz", trust_env=False).is_success
        except httpx.TransportError:
            return False


@dataclass
class Tally:
    """A server's totals over the rounds."""

    server: Process
    senders: Sequence[Sender]
    requests: int = 0
    seconds: float = 0
    cpu: float = 0
    redis_cpu: float = 0

    async def run_round(self, redis: RedisServer, seconds: float) -> None:
        cpu, redis_cpu = measure.cpu_seconds(self.server), measure.cpu_seconds(redis)
        requests, elapsed = await measure.closed_loop(self.senders, seconds)
        self.requests += requests
        self.seconds += elapsed
        self.cpu += measure.cpu_seconds(self.server) - cpu
        self.redis_cpu += measure.cpu_seconds(redis) - redis_cpu

    @property
    def rate(self) -> float:
        return self.requests / self.seconds

    @property
    def cost(self) -> str:
        worker, redis = (1e6 * cpu / self.requests for cpu in (self.cpu, self.redis_cpu))
        return f"{worker:,.0f} + {redis:,.0f}"


async def compare(
    name: str,
    floor: Floor,
    service: LiveService,
    redis: RedisServer,
    source: MakeSource,
    seconds: float,
) -> bool:
    """Print a workload's row, and return whether it met its target."""
    workload = WORKLOADS[name]
    base, ours = (
        Tally(server, [workload.make_sender(n, source) for n in range(workload.connections)])
        for server in (floor, service)
    )
    async with (
        measure.connected(base.senders, floor.port),
        measure.connected(ours.senders, service.port),
    ):
        # Measure detectors that are past their warm-up, with full baselines.
        await asyncio.gather(*(s.fill(1050) for s in ours.senders if isinstance(s, RemoteWrite)))
        for tally in (base, ours):
            await measure.closed_loop(tally.senders, min(seconds / ROUNDS, 2))
        for _ in range(ROUNDS):  # alternating, so that both meet the same noise
            for tally in (base, ours):
                await tally.run_round(redis, seconds / ROUNDS)
        latencies = await measure.open_loop(ours.senders, OPEN_LOOP_SHARE * ours.rate, seconds)
    share = ours.rate / base.rate
    rates = [f"{rate:,.0f}" for rate in (base.rate, ours.rate, ours.rate * workload.points)]
    quantiles = [f"{1000 * value:.1f}" for value in np.quantile(latencies, [0.5, 0.99])]
    shares = [f"{share:.0%}", f"{workload.target:.0%}"]
    measure.print_row([name, *rates, *shares, *quantiles, base.cost, ours.cost])
    return share >= workload.target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="for each measurement")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--data", type=Path, help="send the mix by remote write, and not noise")
    options = parser.parse_args()
    source = partial(Mix, options.data) if options.data else Noise
    with (
        measure.scratch_redis() as (directory, redis),
        Floor(directory, redis.url) as floor,
        LiveService(directory, redis_url=redis.url) as service,
    ):
        measure.print_header(
            *("Workload", "Floor, requests/s", "Service, requests/s", "Points/s"),
            *("Share of floor", "Target", "p50, ms", "p99, ms"),
            *("Floor CPU + Redis, µs", "Worker CPU + Redis, µs"),
        )
        met = [
            uvloop.run(compare(n, floor, service, redis, source, options.seconds))
            for n in options.only
        ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
