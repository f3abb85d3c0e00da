"""The CPU time of this checkout's service against that of another, such as the last release.

    git worktree add /tmp/before COMMIT && python -m loadtest.baseline /tmp/before

Both run on this checkout's library, so that only the service differs.
"""

import argparse
import asyncio
from pathlib import Path
from statistics import median

import uvloop

from loadtest import measure
from loadtest.speed import WORKLOADS, Tally
from loadtest.workloads import RemoteWrite
from tests.support.servers import LiveService, RedisServer

ROUNDS = 10


async def compare(
    name: str, other: LiveService, service: LiveService, redis: RedisServer, seconds: float
) -> None:
    workload = WORKLOADS[name]
    before, ours = (
        Tally(server, [workload.make_sender(n) for n in range(workload.connections)])
        for server in (other, service)
    )
    ratios = []
    async with (
        measure.connected(before.senders, other.port),
        measure.connected(ours.senders, service.port),
    ):
        for tally in (before, ours):
            await asyncio.gather(
                *(s.fill(1050) for s in tally.senders if isinstance(s, RemoteWrite))
            )
            await measure.closed_loop(tally.senders, 1)
        for _ in range(ROUNDS):  # alternating, so that both meet the same noise
            costs = [
                await _cost_of_round(tally, redis, seconds / ROUNDS) for tally in (before, ours)
            ]
            ratios.append(costs[1] / costs[0])
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    measure.print_row([name, before.cost, ours.cost, f"{median(ratios):.2f}", spread])


async def _cost_of_round(tally: Tally, redis: RedisServer, seconds: float) -> float:
    cpu, requests = tally.cpu + tally.redis_cpu, tally.requests
    await tally.run_round(redis, seconds)
    return (tally.cpu + tally.redis_cpu - cpu) / (tally.requests - requests)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--seconds", type=float, default=5, help="for each service and workload")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    options = parser.parse_args()
    env = {"PYTHONPATH": str((options.checkout / "service").resolve(strict=True))}
    with (
        measure.scratch_redis() as (directory, redis),
        LiveService(directory / "other", env=env, redis_url=redis.url, key_prefix="a") as other,
        LiveService(directory / "this", redis_url=redis.url, key_prefix="b") as service,
    ):
        measure.print_header(
            "Workload", "Other: worker + Redis, µs", "This: worker + Redis, µs", "Ratio", "Range"
        )
        for name in options.only:
            uvloop.run(compare(name, other, service, redis, options.seconds))


if __name__ == "__main__":
    main()
