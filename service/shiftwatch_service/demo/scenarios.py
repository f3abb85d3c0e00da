"""The demo's shop, and its one story: a deploy makes checkout slow, and is rolled back.

The storefront calls checkout, which calls postgres. Search stands apart. Time is counted in ticks
of a second, from the start of the deploy.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Floats = NDArray[np.float64]
Labels = tuple[tuple[str, str], ...]

ROLLBACK_TICK, _TICKS_FOR_A_POD = 240, 10
_SLOWDOWN = 2.6
_BOUNDS = np.array([0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 1, np.inf])
_LOG_SPREAD, _ERROR_SHARE = 0.4, 0.001
# Values are drawn for this many ticks at a time, and the counters are reset as often.
_BLOCK, _FIRST_TICK = 7_200, -3_600
_FOREVER = 10**9


@dataclass(frozen=True)
class Pod:
    """It runs from one tick until before another, and gets so many requests a second."""

    service: str
    name: str
    version: str
    median: float
    rate: float
    first: int = -_FOREVER
    end: int = _FOREVER


def _checkout_pods() -> Iterator[Pod]:
    """One is replaced every few ticks, in the deploy and in the rollback."""
    names = ("x7k2p", "m4vqd", "t9wbz"), ("h2rlc", "q8snf", "z5jxg"), ("b6dwm", "k3ptv", "n7fzr")
    for number, (old, bad, restored) in enumerate(zip(*names, strict=True)):
        deploy = number * _TICKS_FOR_A_POD
        rollback = ROLLBACK_TICK + deploy
        yield Pod("checkout", f"checkout-7d9f8b6c5-{old}", "1.1.0", 0.048, 40, end=deploy)
        slow = _SLOWDOWN * 0.048
        yield Pod("checkout", f"checkout-5c4b7f9d8-{bad}", "1.2.0", slow, 40, deploy, rollback)
        yield Pod("checkout", f"checkout-7d9f8b6c5-{restored}", "1.1.0", 0.048, 40, rollback)


PODS = (
    *_checkout_pods(),
    Pod("storefront", "storefront-6f8c9d7b4-w2lqx", "4.7.1", 0.035, 60),
    Pod("storefront", "storefront-6f8c9d7b4-r5ngh", "4.7.1", 0.035, 60),
    Pod("search", "search-84b6d5c7f-c9hvk", "2.0.3", 0.022, 110),
    Pod("search", "search-84b6d5c7f-j4smt", "2.0.3", 0.022, 110),
    Pod("postgres", "postgres-0", "16.4", 0.006, 420),
)


def samples(start: int, stop: int) -> Iterator[tuple[Labels, int, float]]:
    """Each series' labels with a tick and its value. They are the same in every worker."""
    for pod in PODS:
        for tick in range(max(start, pod.first), min(stop, pod.end)):
            number, at = divmod(tick - _FIRST_TICK, _BLOCK)
            series, values = _block(pod, number)
            yield from (
                (each, tick, own) for each, own in zip(series, values[at].tolist(), strict=True)
            )


@lru_cache(maxsize=2 * len(PODS))
def _block(pod: Pod, number: int) -> tuple[list[Labels], Floats]:
    """A pod's series, and their values of shape (ticks, series)."""
    ticks = _FIRST_TICK + number * _BLOCK + np.arange(_BLOCK)
    random = np.random.default_rng([number, *pod.name.encode()])
    median = np.full(_BLOCK, pod.median)
    if pod.service == "storefront":
        running = [
            (e.median, (e.first <= ticks) & (ticks < e.end))
            for e in PODS
            if e.service == "checkout"
        ]
        median += sum(own * is_on for own, is_on in running) / sum(is_on for _, is_on in running)
    below = ndtr(np.log(_BOUNDS / median[:, np.newaxis]) / _LOG_SPREAD)
    rates = pod.rate * (ticks >= pod.first)[:, np.newaxis] * np.diff(below, axis=1, prepend=0)
    buckets = random.poisson(rates).cumsum(axis=1)
    requests = buckets[:, -1]
    errors = random.binomial(requests, _ERROR_SHARE)
    noise = random.lognormal(_LOG_SPREAD**2 / 2, _LOG_SPREAD / np.sqrt(pod.rate), _BLOCK)
    columns: dict[tuple[str, Labels], Floats] = {
        ("up", ()): np.ones(_BLOCK),
        ("app_build_info", (("version", pod.version),)): np.ones(_BLOCK),
        ("process_resident_memory_bytes", ()): random.normal(412e6, 1e6, _BLOCK).round(),
        ("http_requests_in_flight", ()): random.poisson(pod.rate * median).astype(np.float64),
        ("http_requests_total", (("code", "200"),)): (requests - errors).cumsum(),
        ("http_requests_total", (("code", "500"),)): errors.cumsum(),
        ("http_request_duration_seconds_count", ()): requests.cumsum(),
        ("http_request_duration_seconds_sum", ()): (requests * median * noise).cumsum(),
    }
    for bound, own in zip(_BOUNDS, buckets.cumsum(axis=0).T, strict=True):
        columns["http_request_duration_seconds_bucket", (("le", f"{bound:g}"),)] = own
    target = ("namespace", "demo"), ("job", pod.service), ("pod", pod.name)
    series = [(("__name__", name), *own, *target) for name, own in columns]
    return series, np.column_stack(list(columns.values())).astype(np.float64)
