"""The Wasserstein distance between histograms of latency, taken on the logarithm of time."""

import math
from functools import lru_cache

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._workloads.buckets import Counts, in_order

# The quantile functions are compared at the middles of this many equal shares.
_SHARES = (np.arange(200) + 0.5) / 200
# A bucket that begins at 0 is taken to begin at this share of its upper bound.
_FIRST_BUCKET_SHARE = 0.25
_LEAST_SECONDS = 1e-9


@lru_cache(maxsize=4096)
def log_edges(low: float, high: float) -> tuple[float, float]:
    high = max(high, _LEAST_SECONDS)
    return math.log(low if low > 0 else _FIRST_BUCKET_SHARE * high), math.log(high)


def mean_log(counts: Counts) -> float:
    """The logarithm of the geometric mean."""
    total = sum(count * sum(log_edges(*bounds)) / 2 for bounds, count in counts.items())
    return total / sum(counts.values())


def as_table(counts: Counts) -> tuple[Floats, Floats]:
    """The logarithms of its buckets' edges, of shape (k, 2), and their counts."""
    ordered = in_order(counts)
    edges = np.array([log_edges(*bounds) for bounds, _ in ordered])
    return edges, np.array([count for _, count in ordered])


def log_quantiles(edges: Floats, counts: Floats) -> Floats:
    """The quantile function of a histogram, if each bucket's logarithms are spread evenly.

    `counts` has shape (k,), or (m, k) for m histograms.
    """
    shares = np.atleast_2d(counts / counts.sum(axis=-1, keepdims=True))
    # Each row is raised by its number, so that one search serves all.
    rows, size = np.arange(len(shares))[:, np.newaxis], shares.shape[1]
    upper, ranks = (shares.cumsum(axis=1) + rows).ravel(), _SHARES + rows
    at = upper.searchsorted(ranks)
    low, high = edges[at % size, 0], edges[at % size, 1]
    found = high - (upper[at] - ranks) / shares.ravel()[at] * (high - low)
    return np.asarray(found if counts.ndim > 1 else found[0])
