"""One form for the buckets of every kind of histogram, and the quantiles that they give."""

import math
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TypeAlias

# A lower bound, an upper bound and a count. All are finite, and the count is above 0.
Bucket: TypeAlias = tuple[float, float, float]
# The same, by their bounds.
Counts: TypeAlias = dict[tuple[float, float], float]
_Counted: TypeAlias = tuple[tuple[float, float], float]

MAX_BUCKETS = 1_000
LAST_BOUND = repr(math.inf)
_LARGEST_EXPONENT = sys.float_info.max_exp - 1


def explicit_buckets(bounds: Sequence[float], counts: Iterable[tuple[int, float]]) -> list[Bucket]:
    """From upper bounds in order, and counts by their position. One past the last has the rest.

    As in Prometheus, the first bucket begins at 0, and the rest lie at the last bound.
    """
    if not (bounds := [bound for bound in bounds if bound != math.inf]):
        return []
    edges = [min(bounds[0], 0.0), *bounds, bounds[-1]]
    return usable((edges[at], edges[at + 1], n) for at, n in counts if 0 <= at <= len(bounds))


def cumulative_counts(totals: Mapping[str, float]) -> Counts:
    """From the counts up to each bound, by its text, as a classic histogram gives them."""
    counts: Counts = {}
    below = 0.0
    for bound, edges in _in_order(tuple(totals)):
        # A scrape that overlaps an observation can see a bucket behind the one below it.
        if (total := totals[bound]) > below:
            counts[edges], below = counts.get(edges, 0) + total - below, total
    return counts


@lru_cache(maxsize=256)
def _in_order(bounds: tuple[str, ...]) -> list[tuple[str, tuple[float, float]]]:
    """Each bound, with the edges of the bucket that ends there."""
    ordered = sorted(bounds, key=float)
    buckets = explicit_buckets(list(map(float, ordered)), ((at, 1) for at in range(len(ordered))))
    return [(bound, (low, high)) for bound, (low, high, _) in zip(ordered, buckets, strict=False)]


def exponential_buckets(scale: int, counts: Iterable[tuple[int, float]], sign: int) -> list[Bucket]:
    """From counts by index, where bucket i ends at 2 ** (i / 2 ** scale) times the sign."""
    width = 2.0 ** -max(min(scale, 64), -64)

    def bounds(index: int) -> tuple[float, float]:
        near, far = (sign * 2.0 ** min(at * width, _LARGEST_EXPONENT) for at in (index - 1, index))
        return min(near, far), max(near, far)

    return usable((*bounds(index), count) for index, count in counts if count)


def usable(buckets: Iterable[Bucket]) -> list[Bucket]:
    return [each for each in buckets if each[2] > 0 and all(map(math.isfinite, each))]


def as_counts(buckets: Iterable[Sequence[float]]) -> Counts:
    counts: Counts = {}
    for low, high, count in buckets:
        counts[low, high] = counts.get((low, high), 0) + count
    return counts


def as_buckets(counts: Counts) -> list[Bucket]:
    return [(low, high, count) for (low, high), count in counts.items()]


def upper_bound(le: str) -> str:
    """One spelling for `1` and `1.0`, or nothing if it is no bound."""
    try:
        return repr(bound) if (bound := float(le)) > -math.inf else ""
    except ValueError:
        return ""


def increase(last: Counts, totals: Counts) -> Counts | None:
    """The observations between two running totals. None after a reset, or with new bounds."""
    if not last.keys() <= totals.keys():
        return None
    gains = {bounds: gain for bounds, n in totals.items() if (gain := n - last.get(bounds, 0))}
    return gains if min(gains.values(), default=0) >= 0 else None


def add_to(total: Counts, counts: Counts) -> None:
    for bounds, count in counts.items():
        total[bounds] = total.get(bounds, 0) + count


def added(histograms: Iterable[Counts]) -> Counts:
    total: Counts = {}
    for counts in histograms:
        add_to(total, counts)
    return total


def in_order(counts: Counts) -> list[_Counted]:
    """Its buckets from the lowest up. Those of two histograms that overlap are cut apart."""
    ordered, reached = sorted(counts.items()), -math.inf
    for (low, high), _ in ordered:
        if low < reached:
            return _cut_apart(ordered)
        reached = high
    return ordered


def _cut_apart(ordered: list[_Counted]) -> list[_Counted]:
    edges, pieces = sorted({edge for bounds, _ in ordered for edge in bounds}), []
    for (low, high), count in ordered:
        inner = pairwise(edges[bisect_left(edges, low) : bisect_right(edges, high)])
        cut = {(start, end): count * (end - start) / (high - low) for start, end in inner}
        pieces.append(cut or {(low, high): count})
    return sorted(added(pieces).items())


def quantile(counts: Counts, share: float) -> float:
    """The value below which a share of the observations lie, if each bucket's are spread evenly."""
    rank = share * sum(counts.values())
    for (low, high), count in in_order(counts):
        if rank <= count:
            return low + (high - low) * (rank / count)
        rank -= count
    return math.nan
