"""Driving senders, reading a process's costs, and printing the results."""

import asyncio
import re
import tempfile
import time
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import numpy as np

from loadtest.workloads import Sender
from tests.support.prometheus import Prometheus
from tests.support.servers import LiveService, Process, RedisServer

_SCHEDULER_CLOCK = 2
_IDLE_SHARE, _IDLE_SECONDS = 0.1, 0.25  # of a core, and for how long


@contextmanager
def scratch_redis() -> Iterator[tuple[Path, RedisServer]]:
    """A temporary directory, and a server in it that persists as the embedded one does."""
    with (
        tempfile.TemporaryDirectory(prefix="shiftwatch-load-") as name,
        RedisServer(Path(name) / "redis", "--appendonly", "yes") as redis,
    ):
        yield Path(name), redis


@contextmanager
def scratch_prometheus() -> Iterator[Prometheus]:
    """One that takes remote write, and scrapes nothing."""
    with (
        tempfile.TemporaryDirectory(prefix="shiftwatch-load-") as name,
        Prometheus(Path(name), None, options=["--web.enable-remote-write-receiver"]) as prometheus,
    ):
        yield prometheus


@asynccontextmanager
async def connected(senders: Sequence[Sender], port: int) -> AsyncIterator[None]:
    await asyncio.gather(*(sender.open(port) for sender in senders))
    try:
        yield
    finally:
        await asyncio.gather(*(sender.close() for sender in senders))


async def closed_loop(senders: Sequence[Sender], seconds: float) -> tuple[int, float]:
    """Have each sender send as fast as it is answered. Returns the requests and the time taken."""
    start = time.perf_counter()

    async def drive(sender: Sender) -> int:
        count = 0
        while time.perf_counter() - start < seconds:
            await sender.send()
            count += 1
        return count

    return sum(await asyncio.gather(*map(drive, senders))), time.perf_counter() - start


async def open_loop(senders: Sequence[Sender], rate: float, seconds: float) -> np.ndarray:
    """Send on a fixed schedule, and return the latencies in seconds.

    Each counts from when its request was due, so time spent behind a slow one is included.
    """
    due = time.perf_counter() + 0.05 + np.arange(round(rate * seconds)) / rate
    latencies = []

    async def drive(sender: Sender, moments: list[float]) -> None:
        for moment in moments:
            if (early := moment - time.perf_counter()) > 0:
                await asyncio.sleep(early)
                moment = min(moment, time.perf_counter())  # the timer can fire a little early
            await sender.send()
            latencies.append(time.perf_counter() - moment)

    stride = len(senders)
    await asyncio.gather(*(drive(s, due[n::stride].tolist()) for n, s in enumerate(senders)))
    return np.array(latencies)


def cpu_seconds(server: Process) -> float:
    """Linux names a process's CPU clock by its id. /proc counts only in ticks of 10 ms."""
    return sum(time.clock_gettime(~pid << 3 | _SCHEDULER_CLOCK) for pid in _family(server))


def wait_until_idle(servers: Sequence[Process]) -> None:
    """Some work, such as that on incidents, is done after the replies."""
    while True:
        before = sum(map(cpu_seconds, servers))
        time.sleep(_IDLE_SECONDS)
        if sum(map(cpu_seconds, servers)) - before < _IDLE_SHARE * _IDLE_SECONDS:
            return


def memory_bytes(server: Process) -> int:
    """Pages that its processes share count once."""
    reports = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in _family(server))
    return sum(1024 * int(re.findall(r"\nPss:\s+(\d+)", each)[0]) for each in reports)


def _family(server: Process) -> list[int]:
    """A service's process and those below it. Redis's children come and go, and are left out."""
    pids = [server.pid]
    for pid in pids if isinstance(server, LiveService) else ():
        pids += map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
    return pids


def print_header(*columns: str) -> None:
    """Begin a Markdown table."""
    print_row(columns)
    print_row("---" for _ in columns)


def print_row(cells: Iterable[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
