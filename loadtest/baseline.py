"""The CPU time of this checkout's service against that of another, such as the last release.

git worktree add /tmp/before COMMIT && python -m loadtest.baseline /tmp/before
"""

import argparse
import asyncio
import os
from pathlib import Path

import numpy as np
import uvloop

from loadtest import measure
from loadtest.sources import Noise
from loadtest.speed import WORKLOADS, Tally
from loadtest.workloads import RemoteWrite
from tests.support.servers import LiveService, RedisServer

# Short rounds, so that both services meet the same noise.
ROUND_SECONDS = 0.25
_RESAMPLES = 2000


async def compare(
    name: str, other: LiveService, service: LiveService, redis: RedisServer, seconds: float
) -> None:
    workload = WORKLOADS[name]
    before, ours = (
        Tally(server, [workload.make_sender(n, Noise) for n in range(workload.connections)])
        for server in (other, service)
    )
    rounds = []
    async with (
        measure.connected(before.senders, other.port),
        measure.connected(ours.senders, service.port),
    ):
        for tally in (before, ours):
            await asyncio.gather(
                *(s.fill(1050) for s in tally.senders if isinstance(s, RemoteWrite))
            )
            await measure.closed_loop(tally.senders, 1)
        for _ in range(max(2, round(seconds / ROUND_SECONDS))):
            rounds.append([await _run_round(tally, redis) for tally in (before, ours)])
    measured = np.array(rounds)
    rng = np.random.default_rng(0)
    resampled = [_ratio(rng.choice(measured, len(measured))) for _ in range(_RESAMPLES)]
    low, high = np.quantile(resampled, [0.025, 0.975])
    ratio, interval = f"{_ratio(measured):.2f}", f"{low:.2f} to {high:.2f}"
    measure.print_row([name, before.cost, ours.cost, ratio, interval])


def _ratio(rounds: np.ndarray) -> float:
    """From shape (rounds, other and this service, CPU time and requests)."""
    (other_cpu, other_requests), (cpu, requests) = rounds.sum(axis=0)
    return float((cpu / requests) / (other_cpu / other_requests))


async def _run_round(tally: Tally, redis: RedisServer) -> tuple[float, int]:
    """Returns the CPU time of the worker and Redis, and the number of requests."""
    cpu, requests = tally.cpu + tally.redis_cpu, tally.requests
    await tally.run_round(redis, ROUND_SECONDS)
    return tally.cpu + tally.redis_cpu - cpu, tally.requests - requests


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--seconds", type=float, default=20, help="for each service and workload")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    options = parser.parse_args()
    folders = ((options.checkout / each).resolve(strict=True) for each in ("core", "service"))
    env = {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    with (
        measure.scratch_redis() as (directory, redis),
        LiveService(directory / "other", env=env, redis_url=redis.url, key_prefix="a") as other,
        LiveService(directory / "this", redis_url=redis.url, key_prefix="b") as service,
    ):
        measure.print_header(
            "Workload",
            "Other: worker + Redis, µs",
            "This: worker + Redis, µs",
            "Ratio",
            "95% interval",
        )
        for name in options.only:
            uvloop.run(compare(name, other, service, redis, options.seconds))


if __name__ == "__main__":
    main()
