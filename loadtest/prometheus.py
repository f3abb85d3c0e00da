"""The CPU time and the memory of the service with its Valkey, over those of Prometheus.

Both get the same remote-write requests, in turn, so that both meet the same machine.
"""

import argparse
import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import uvloop

from loadtest import measure
from loadtest.sources import MixWithBuckets
from loadtest.workloads import RemoteWrite
from tests.support.servers import LiveService, Process

SERIES_PER_TARGET, CONNECTIONS = 500, 5
# Prometheus sends up to 2,000 samples in a request, and up to 500 before version 2.44.
REQUEST_SIZES = (500, 2_000)
SCRAPES_PER_ROUND = 32


@dataclass
class Receiver:
    """Its first process takes the requests."""

    name: str
    port: int
    processes: Sequence[Process]
    senders: Sequence[RemoteWrite]

    def cpu(self) -> np.ndarray:
        return np.array([measure.cpu_seconds(each) for each in self.processes])

    def memory(self) -> np.ndarray:
        return np.array([each.resident_bytes() for each in self.processes], float)

    async def fill(self, points: int) -> None:
        step = max(REQUEST_SIZES) // SERIES_PER_TARGET
        await self._send(points // step, lambda sender: sender.fill(step, step))

    async def scrape(self, size: int) -> None:
        await self._send(SCRAPES_PER_ROUND, lambda sender: sender.scrape(size // SERIES_PER_TARGET))

    async def _send(self, times: int, send: Callable[[RemoteWrite], Awaitable[None]]) -> None:
        async with measure.connected(self.senders, self.port):
            for _ in range(times):
                await asyncio.gather(*map(send, self.senders))
        measure.wait_until_idle(self.processes)


def compare(receivers: Sequence[Receiver], series: int, fill: int, rounds: int) -> None:
    empty = [each.memory() for each in receivers]
    for each in receivers:
        uvloop.run(each.fill(fill))
    cpu = {size: [np.zeros(len(each.processes)) for each in receivers] for size in REQUEST_SIZES}
    full = [np.zeros(len(each.processes)) for each in receivers]
    for _, size, (number, each) in product(range(rounds), REQUEST_SIZES, enumerate(receivers)):
        cpu[size][number] -= each.cpu()
        uvloop.run(each.scrape(size))
        cpu[size][number] += each.cpu()
        full[number] += each.memory() / rounds / len(REQUEST_SIZES)
    samples = series * rounds * SCRAPES_PER_ROUND
    grown = [after - before for after, before in zip(full, empty, strict=True)]
    measure.print_header(f"{series:,} series", *(each.name for each in receivers), "Ratio")
    for size, seconds in cpu.items():
        costs = [1e6 * each / samples for each in seconds]
        _report(f"CPU for a sample in requests of {size:,}, µs", costs)
    _report("Memory for a series, KB", [each / series / 1000 for each in grown])
    _report("Memory in all, MB", [each / 1e6 for each in full])


def _report(measured: str, costs: Sequence[np.ndarray]) -> None:
    ours, theirs = costs
    cells = [" + ".join(f"{part:,.1f}" for part in each) for each in costs]
    measure.print_row([measured, *cells, f"{ours.sum() / theirs.sum():.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the recordings")
    parser.add_argument("--series", type=int, default=10_000, help="a multiple of 10,000")
    parser.add_argument("--fill", type=int, default=2_000, help="points of history")
    parser.add_argument("--rounds", type=int, default=16, help="of scrapes in each size of request")
    options = parser.parse_args()
    targets, source = options.series // SERIES_PER_TARGET, partial(MixWithBuckets, options.data)

    def senders() -> list[RemoteWrite]:
        return [RemoteWrite(range(n, targets, CONNECTIONS), source) for n in range(CONNECTIONS)]

    with (
        measure.scratch_redis() as (directory, redis),
        LiveService(directory, redis_url=redis.url, redis_timeout=60) as service,
        measure.scratch_prometheus() as prometheus,
    ):
        time.sleep(2)  # both go on loading after they are ready
        receivers = [
            Receiver("Worker + Valkey", service.port, [service, redis], senders()),
            Receiver("Prometheus", prometheus.port, [prometheus], senders()),
        ]
        compare(receivers, options.series, options.fill, options.rounds)


if __name__ == "__main__":
    main()
