"""The demo's shop, and its one story: the database's disk turns slow, and checkouts fail.

Time is counted in ticks of a second. `fault` is 1 while the disk is slow, and 0 at other times.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FAULT_TICKS = 240
# Values are drawn for this many ticks at a time, and a counter is reset as often.
_BLOCK = 3600


@dataclass(frozen=True, eq=False)
class Metric:
    """A series of one service. The fault reaches it `delay` ticks after the disk."""

    service: str
    name: str
    draw: Callable[[Generator, Floats], Floats]
    delay: int = 0

    @property
    def stream(self) -> str:
        return f"demo.{self.service}.{self.name}"

    def values(self, start: int, stop: int, onset: int) -> Floats:
        """The points of these ticks, of shape (n, d). They are the same in every worker."""
        blocks = range(start // _BLOCK, (stop - 1) // _BLOCK + 1)
        joined = np.concatenate([_block(self, number, onset) for number in blocks])
        return joined[start % _BLOCK :][: stop - start]


@lru_cache(maxsize=64)
def _block(metric: Metric, number: int, onset: int) -> Floats:
    age = number * _BLOCK + np.arange(_BLOCK) - onset - metric.delay
    fault = ((age >= 0) & (age < FAULT_TICKS)).astype(np.float64)
    random = np.random.default_rng([number, *metric.stream.encode()])
    return metric.draw(random, fault).reshape(_BLOCK, -1)


def _gauge(usual: float, faulty: float, scatter: float) -> Callable[[Generator, Floats], Floats]:
    def draw(random: Generator, fault: Floats) -> Floats:
        return (usual + (faulty - usual) * fault) * random.lognormal(0, scatter, _BLOCK)

    return draw


def _count(usual: float, faulty: float) -> Callable[[Generator, Floats], Floats]:
    return lambda random, fault: random.poisson(usual + (faulty - usual) * fault).astype(np.float64)


def _counter(usual: float, faulty: float) -> Callable[[Generator, Floats], Floats]:
    return lambda random, fault: _count(usual, faulty)(random, fault).cumsum()


def _checkout_quantiles(random: Generator, fault: Floats) -> Floats:
    """Only the few requests that write wait for the disk, so the median holds."""
    quantiles = _gauge(0.062, 0.063, 0.03), _gauge(0.11, 0.12, 0.04), _gauge(0.18, 0.9, 0.08)
    return np.column_stack([draw(random, fault) for draw in quantiles])


METRICS = (
    Metric("postgres", "disk_write_latency_seconds", _gauge(0.0021, 0.094, 0.12)),
    Metric("postgres", "waiting_transactions", _count(3, 38), 1),
    Metric("postgres", "commits_total", _counter(420, 260), 1),
    Metric("postgres", "memory_bytes", _gauge(11.4e9, 11.4e9, 0.002)),
    Metric("orders", "pool_connections_in_use", _count(12, 85), 1),
    Metric("orders", "query_duration_seconds", _gauge(0.014, 0.11, 0.15), 1),
    Metric("orders", "cpu_utilization", _gauge(0.41, 0.33, 0.06), 2),
    Metric("checkout", "request_duration_seconds_bucket", _checkout_quantiles, 2),
    Metric("checkout", "timeouts_total", _counter(2, 22), 3),
    Metric("checkout", "requests_total", _counter(900, 900)),
    Metric("storefront", "failed_checkouts_total", _counter(3, 24), 3),
    Metric("storefront", "page_views_total", _counter(2600, 2600)),
    Metric("storefront", "sent_bytes_total", _counter(215e6, 215e6)),
    Metric("search", "query_duration_seconds", _gauge(0.038, 0.038, 0.1)),
    Metric("search", "cache_hit_ratio", _gauge(0.93, 0.93, 0.006)),
)
