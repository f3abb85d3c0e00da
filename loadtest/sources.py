"""The values of a target's series: Gaussian noise, or a mix like that of a real fleet."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from benchmarks.detector import datasets

_SERVERS = ("asd", "smd")
_GENERATED_POINTS = 50_000
_SCRAPES_BETWEEN_STEPS = 1_000
# Of each eight series in the mix.
KINDS = ("real", "constant", "real", "counter", "real", "constant", "real", "stepwise")
BOUNDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, np.inf)  # seconds
_REQUESTS_PER_SCRAPE, _LEAST_MEDIAN, _LOG_SPREAD = 300, 0.05, 0.8


class Source(Protocol):
    """Its last series are the buckets of so many `histograms`, with `BOUNDS` in order."""

    is_counter: list[bool]
    histograms: int

    def take(self, scrapes: int) -> np.ndarray:
        """The next values, of shape (series, scrapes)."""


# It takes a seed and the number of series.
MakeSource = Callable[[int, int], Source]


class Noise:
    def __init__(self, seed: int, series: int) -> None:
        self.is_counter, self.histograms = [False] * series, 0
        self._rng = np.random.default_rng(seed)

    def take(self, scrapes: int) -> np.ndarray:
        return self._rng.normal(100, 5, (len(self.is_counter), scrapes))


class Constants:
    def __init__(self, seed: int, series: int) -> None:
        self.is_counter, self.histograms = [False] * series, 0
        self._levels = np.random.default_rng(seed).random((series, 1))

    def take(self, scrapes: int) -> np.ndarray:
        return self._levels.repeat(scrapes, axis=1)


class Mix:
    """Each series reads a column from a random offset, and starts again at the column's end.

    A counter adds up a real column. A stepwise gauge moves by a few units now and then.
    """

    def __init__(
        self, folder: Path, seed: int, series: int, kinds: tuple[str, ...] = KINDS
    ) -> None:
        rng, own = np.random.default_rng(seed), np.resize(kinds, series)
        self._pool, edges = _pool(folder)
        stepwise = len(edges) - 2
        columns = np.where(own == "stepwise", stepwise, rng.integers(stepwise, size=series))
        self._starts, self._lengths = edges[columns, None], np.diff(edges)[columns, None]
        self._position = rng.integers(self._lengths)
        self._counters, self._constants = own == "counter", own == "constant"
        self._levels = rng.integers(1, 10**6, (series, 1)).astype(float)
        self.is_counter, self.histograms = self._counters.tolist(), 0

    def take(self, scrapes: int) -> np.ndarray:
        values = self._pool[self._starts + (self._position + np.arange(scrapes)) % self._lengths]
        self._position += scrapes
        counters, constants = self._counters, self._constants
        values[counters] = self._levels[counters] + (1000 * values[counters]).round().cumsum(axis=1)
        self._levels[counters] = values[counters, -1:]
        values[constants] = self._levels[constants]
        return values


class MixWithBuckets:
    """The mix, but a fifth are buckets of log-normal latencies whose median follows a column."""

    def __init__(self, folder: Path, seed: int, series: int) -> None:
        self.histograms = series // 5 // len(BOUNDS)
        buckets = self.histograms * len(BOUNDS)
        self._mix = Mix(folder, seed, series - buckets)
        self._loads = Mix(folder, seed + 10**6, self.histograms, kinds=("real",))
        self._rng, self._totals = np.random.default_rng(seed), np.zeros((buckets, 1))
        self.is_counter = self._mix.is_counter + [True] * buckets

    def take(self, scrapes: int) -> np.ndarray:
        medians = _LEAST_MEDIAN * (1 + self._loads.take(scrapes))[:, np.newaxis]
        below = ndtr(np.log(np.c_[list(BOUNDS)] / medians) / _LOG_SPREAD)
        counts = self._rng.poisson(_REQUESTS_PER_SCRAPE * np.diff(below, axis=1, prepend=0))
        totals = self._totals + counts.cumsum(axis=1).cumsum(axis=2).reshape(-1, scrapes)
        self._totals = totals[:, -1:]
        return np.concatenate([self._mix.take(scrapes), totals])


@cache
def _pool(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The real columns that vary and then one of steps, end to end, and where each starts."""
    tables = (values for name in _SERVERS for *_, values in datasets.load_fleet(folder, name))
    columns = [column for table in tables for column in table.T if np.ptp(column)]
    rng = np.random.default_rng(0)
    is_step = rng.random(_GENERATED_POINTS) < 1 / _SCRAPES_BETWEEN_STEPS
    columns.append(100.0 + (is_step * rng.choice([-3, -1, 1, 3], _GENERATED_POINTS)).cumsum())
    return np.concatenate(columns), np.cumsum([0, *map(len, columns)])
