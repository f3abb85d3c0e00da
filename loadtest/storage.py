"""What a stream of the mix takes in Redis, once its long memory is full."""

import argparse
import re
from functools import partial
from pathlib import Path

import numpy as np
import uvloop
from redis import Redis

from loadtest import measure
from loadtest.sources import KINDS, Mix
from loadtest.workloads import RemoteWrite
from tests.support.servers import LiveService

SERIES = 48
POINTS = 125_000  # three weeks at 15 s


async def _fill(sender: RemoteWrite, port: int) -> None:
    async with measure.connected([sender], port):
        await sender.fill(POINTS, step=2_000)
        await sender.fill(1_500, step=1)  # long batches are stored less compactly than scrapes


def _bytes(client: Redis, pattern: str) -> dict[bytes, int]:
    return {key: client.memory_usage(key, samples=0) for key in client.keys(pattern)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the recordings")
    sender = RemoteWrite(range(1), partial(Mix, parser.parse_args().data), SERIES)
    with (
        measure.scratch_redis() as (directory, redis),
        LiveService(directory, redis_url=redis.url, partitions=1) as service,
        redis.client() as client,
    ):
        uvloop.run(_fill(sender, service.port))
        sizes = np.zeros((SERIES, 3))
        for column, pattern in enumerate(("*:state:*", "*:points:*")):
            for key, size in _bytes(client, pattern).items():
                sizes[int(re.findall(rb"metric_(\d+)", key)[0]), column] = size
        sizes[:, 2] = sum((_bytes(client, "*:streams") | _bytes(client, "*:catalog")).values())
        sizes[:, 2] /= SERIES
    kinds = np.resize(KINDS, SERIES)
    measure.print_header("KB in Redis", "Detector and definition", "Points", "Indexes", "In all")
    for name, own in ({kind: sizes[kinds == kind] for kind in KINDS} | {"the mix": sizes}).items():
        means = own.mean(axis=0) / 1000
        measure.print_row([name, *(f"{size:.1f}" for size in (*means, means.sum()))])


if __name__ == "__main__":
    main()
