"""The latency of one-point writes to a worker that is computing its heaviest batch requests."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import httpx
import numpy as np
import orjson

from loadtest import measure
from tests.support.servers import LiveService

_IDLE_SECONDS = 5
_PAUSE_SECONDS = 0.01


def _requests() -> dict[str, tuple[str, dict[str, Any]]]:
    """Each is at the default limit on its work, or past it."""
    rng = np.random.default_rng(0)

    def noise(*shape: int) -> np.ndarray:
        return rng.standard_normal(shape).round(2)

    steps = 30 * (np.arange(30_000) // 40 % 2)[:, np.newaxis]
    tests = "/v1/tests/two-sample"
    return {
        "GPW, d = 8, n = 12,000": (tests, {"x": noise(12_000, 8), "y": noise(12_000, 8)}),
        "GPW, d = 64, n = 1,400": (tests, {"x": noise(1_400, 64), "y": noise(1_400, 64)}),
        "detect, d = 64, a step every 40 of 30,000 points": (
            "/v1/detect",
            {"values": noise(30_000, 64) + steps},
        ),
    }


def _latencies(service: LiveService, done: Callable[[], bool]) -> list[str]:
    """Write until `done()`. Returns the median, the 99th percentile and the longest, in ms."""
    seconds = []
    while not done():
        start = time.perf_counter()
        service.http.post("/v1/streams/s/points", json={"values": [1]}).raise_for_status()
        seconds.append(time.perf_counter() - start)
        time.sleep(_PAUSE_SECONDS)
    return [f"{1000 * each:.1f}" for each in np.quantile(seconds, [0.5, 0.99, 1])]


def main() -> None:
    with (
        measure.scratch_redis() as (directory, redis),
        LiveService(directory, redis_url=redis.url) as service,
        httpx.Client(base_url=service.url, timeout=600, trust_env=False) as other,
        ThreadPoolExecutor(1) as pool,
    ):
        measure.print_header("Beside", "Its status", "Its seconds", "p50, ms", "p99", "Longest")
        idle = pool.submit(time.sleep, _IDLE_SECONDS)
        measure.print_row(["nothing", "", "", *_latencies(service, idle.done)])
        for name, (path, fields) in _requests().items():
            body = orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)
            heavy = pool.submit(other.post, path, content=body)
            latencies = _latencies(service, heavy.done)
            reply = heavy.result()
            took = f"{reply.elapsed.total_seconds():.1f}"
            measure.print_row([name, reply.status_code, took, *latencies])


if __name__ == "__main__":
    main()
