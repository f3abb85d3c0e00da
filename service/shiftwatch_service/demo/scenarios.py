"""The demo's streams. Each plays out one story a cycle, with fresh noise every time.

The stories are staggered, so that one stream or another changes every 80 ticks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

CYCLE = 1200
_TICKS = np.arange(CYCLE)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A stream, and the function that draws one cycle of it: an array for each channel.

    Attributes:
        calm: The tick at which its story ends, which is a good place for a detector to start.
    """

    stream: str
    channels: tuple[str, ...]
    labels: dict[str, str]
    draw: Callable[[np.random.Generator], list[Floats]]
    calm: int = 0
    counter: bool = False

    def values(self, start: int, stop: int) -> Floats:
        """The points of these ticks, the same in every worker and after any restart."""
        cycles = range(start // CYCLE, (stop - 1) // CYCLE + 1)
        joined = np.concatenate([_cycle(self, number) for number in cycles])
        return joined[start % CYCLE :][: stop - start]


@lru_cache(maxsize=32)
def _cycle(scenario: Scenario, number: int) -> Floats:
    random = np.random.default_rng([number, *scenario.stream.encode()])
    return np.column_stack(scenario.draw(random)).round(2)


def _during(start: int, stop: int, inside: float, outside: float) -> Floats:
    return np.where((start <= _TICKS) & (stop > _TICKS), inside, outside).astype(np.float64)


def _slow_release(random: np.random.Generator) -> list[Floats]:
    """A release slows checkout, and is rolled back. The odd spike is no change."""
    spikes = np.where(random.random(CYCLE) < 0.003, 1.7, 1)
    return [_during(280, 760, 171, 120) * random.lognormal(0, 0.09, CYCLE) * spikes]


def _lost_traffic(random: np.random.Generator) -> list[Floats]:
    """A third of the requests go elsewhere. The counter's reset at each cycle is no change."""
    return [np.cumsum(random.poisson(_during(520, 1000, 140, 210))).astype(np.float64)]


def _failing_provider(random: np.random.Generator) -> list[Floats]:
    return [random.poisson(_during(120, 440, 14, 4)).astype(np.float64)]


def _busy_database(random: np.random.Generator) -> list[Floats]:
    """First the CPU stops following the queries, with both as usual; later the disk is slow."""
    load, own, disk, pool = random.standard_normal((4, CYCLE))
    link = _during(40, 360, 0, 0.95)
    return [
        46 + 6 * (link * load + np.sqrt(1 - link**2) * own),
        5200 + 480 * load,
        _during(680, 920, 7.5, 3.2) * np.exp(0.2 * disk),
        np.rint(84 + 3 * load + 4 * pool),
    ]


def _backlog(random: np.random.Generator) -> list[Floats]:
    """A consumer falls behind, the queue fills to its cap, and is purged."""
    depth = np.interp(_TICKS, [200, 600, 1079, 1080], [200, 900, 900, 200])
    return [np.rint(depth + random.normal(0, 25, CYCLE))]


def _lost_workers(random: np.random.Generator) -> list[Floats]:
    """Four workers become three and then two, before they are replaced."""
    workers = 4 - _during(200, 600, 1, 0) - _during(360, 600, 1, 0)
    return [random.normal(140, 6, CYCLE) / workers]


def _jitter(random: np.random.Generator) -> list[Floats]:
    return [random.normal(38, _during(840, 1160, 4, 1.1))]


def _steady(random: np.random.Generator) -> list[Floats]:
    """Heavy-tailed noise in which nothing happens."""
    return [np.minimum(93 + 0.6 * random.standard_t(4, CYCLE), 100)]


SCENARIOS = (
    Scenario("demo.checkout.latency", ("p50 ms",), {"region": "eu"}, _slow_release, 760),
    Scenario("demo.api.requests_total", ("requests",), {"region": "us"}, _lost_traffic, 1000, True),
    Scenario("demo.payments.errors", ("errors",), {"provider": "cards"}, _failing_provider, 440),
    Scenario(
        "demo.database",
        ("cpu %", "queries/s", "disk wait ms", "connections"),
        {"role": "primary"},
        _busy_database,
        920,
    ),
    Scenario("demo.queue.depth", ("messages",), {"queue": "emails"}, _backlog, 1080),
    Scenario("demo.workers.cpu", ("cpu %",), {"pool": "batch"}, _lost_workers, 600),
    Scenario("demo.edge.round_trip", ("rtt ms",), {"site": "lisbon"}, _jitter, 1160),
    Scenario("demo.cache.hit_rate", ("hits %",), {"region": "eu"}, _steady),
)
