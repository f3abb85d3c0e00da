"""Turn a workload's intervals into the points of its signals."""

from collections.abc import Iterator, Mapping
from statistics import median
from typing import Any, NamedTuple

from msgspec import Struct, field

from shiftwatch import _stored_schema
from shiftwatch._workloads import quantiles
from shiftwatch._workloads.buckets import Counts, add_to
from shiftwatch._workloads.inputs import Pairs, Role
from shiftwatch._workloads.odd_replicas import slow_replica
from shiftwatch._workloads.replica import Terms
from shiftwatch._workloads.tallies import Interval, Tally, total_of

TRAFFIC, ERRORS = "workload:traffic", "workload:errors"
LATENCY, MEAN_LATENCY = "workload:latency", "workload:mean_latency"
SLOWEST_REPLICA = "workload:slowest_replica"
REPLICAS_UP, AVAILABILITY = "workload:replicas_up", "workload:availability"


class Shape(NamedTuple):
    """How a signal is watched: the code of its unit, and the least change that is reported."""

    unit: str = ""
    min_change: float = 0.0
    is_histogram: bool = False


SIGNALS = {
    TRAFFIC: Shape("/s"),
    ERRORS: Shape("ratio"),
    LATENCY: Shape("seconds", quantiles.MIN_CHANGE, is_histogram=True),
    MEAN_LATENCY: Shape("seconds", quantiles.MIN_CHANGE),
    # Neighbours on a node make one pod half as slow again, now and then. Twice is a fault.
    SLOWEST_REPLICA: Shape(min_change=1.0),
    REPLICAS_UP: Shape(),
    AVAILABILITY: Shape("ratio"),
}

# A share or a mean is pooled until it has this many requests, so that 1 of 3 is no point.
LEAST_REQUESTS = 20
# This many errors are news however few the requests, and so is a mean after this many intervals.
_ENOUGH_ERRORS, _LONGEST_POOL = 5, 20


def is_watched(series: str, workload: Pairs) -> bool:
    """The traffic of series that name no workload is watched in those themselves."""
    return bool(workload) or series != TRAFFIC


class Point(NamedTuple):
    """`series` is a name of `SIGNALS`, or a merged series in Prometheus's notation."""

    series: str
    shape: Shape
    time: float
    values: tuple[float | None, ...]

    @property
    def nanoseconds(self) -> int:
        return round(self.time * 1e6) * 1000


class Slowest(Struct, rename=_stored_schema.SLOWEST):
    """Follows the slowest replica.

    Attributes:
        latencies: By replica, those that have not been compared yet.
        replica: The one that was found slow at the last point.
        intervals_waited: Since that point.
    """

    latencies: dict[str, Counts] = {}
    replica: str = ""
    intervals_waited: int = 0

    def ratio_after(self, tallies: Mapping[str, Tally]) -> float | None:
        """A point comes once most replicas have had enough requests, or one is plainly slow.

        After that the next waits for the same replica, which may get far fewer than the others.
        """
        for name, each in tallies.items():
            if each.latency and not each.is_new:
                add_to(self.latencies.setdefault(name, {}), each.latency)
        sizes = {name: sum(each.values()) for name, each in self.latencies.items()}
        ready = {name: self.latencies[name] for name in sizes if sizes[name] >= LEAST_REQUESTS / 2}
        self.intervals_waited += 1
        is_awaited = self.replica in tallies and self.replica not in ready
        if is_awaited and self.intervals_waited <= _LONGEST_POOL:
            return None
        found = slow_replica(ready)
        if not (found or (sizes and median(sizes.values()) >= LEAST_REQUESTS)):
            return None
        self.latencies = {
            name: self.latencies[name] for name in sizes.keys() & tallies.keys() - ready.keys()
        }
        (self.replica, ratio), self.intervals_waited = found or ("", 1.0), 0
        return ratio if len(ready) > 1 else None


class Signals(Struct, rename=_stored_schema.SIGNALS):
    """The observations of one workload that have been too few to give a point.

    Attributes:
        means: By series, a sum, its count, and the intervals that it has waited.
    """

    requests: float = 0.0
    errors: float = 0.0
    latency: list[Counts] = field(default_factory=quantiles.empty_pools)
    means: dict[str, tuple[float, float, int]] = {}
    slowest: Slowest = field(default_factory=Slowest)

    def points(self, interval: Interval, terms: Terms) -> list[Point]:
        total, time = total_of(interval.replicas.values()), interval.time
        own = [*self._of_requests(total, interval), *self._of_replicas(interval)]
        points = [Point(name, SIGNALS[name], time, tuple(values)) for name, *values in own]
        for series, (measure, value, divisor) in terms.items():
            is_mean = measure.role in (Role.MEAN, Role.LEVEL)
            if measure.role is Role.MEAN:
                found = self._mean(series, value, divisor)
            elif measure.role is Role.SUM and not measure.is_ratio:
                found = value
            else:
                found = value / divisor if divisor else None
            if found is not None:
                shape = Shape(measure.unit, quantiles.MIN_CHANGE * is_mean)
                points.append(Point(series, shape, time, (found,)))
        if len(self.means) > len(terms) + 1:
            kept = {*terms, MEAN_LATENCY}
            self.means = {name: each for name, each in self.means.items() if name in kept}
        return points

    def _of_requests(self, total: Tally, interval: Interval) -> Iterator[tuple[Any, ...]]:
        if total.rate is not None and not interval.is_partial:
            yield TRAFFIC, total.rate
            # A counter of errors may be born with the first, so the share is 0 until then.
            self.requests += total.requests
            self.errors += total.errors or 0.0
            if self.requests >= LEAST_REQUESTS or self.errors >= _ENOUGH_ERRORS:
                yield ERRORS, self.errors / self.requests
                self.requests = self.errors = 0.0
        values = quantiles.take_quantiles(self.latency, total.latency)
        if any(each is not None for each in values):
            yield LATENCY, *values
        if (mean := self._mean(MEAN_LATENCY, total.latency_sum, total.latency_count)) is not None:
            yield MEAN_LATENCY, mean

    def _of_replicas(self, interval: Interval) -> Iterator[tuple[Any, ...]]:
        tallies = {name: each for name, each in interval.replicas.items() if name}
        if not tallies:
            return
        up, down = (
            sum(each.is_up is state for each in tallies.values()) for state in (True, False)
        )
        yield REPLICAS_UP, float(up)
        if up + down:
            yield AVAILABILITY, up / (up + down)
        if (ratio := self.slowest.ratio_after(tallies)) is not None:
            yield SLOWEST_REPLICA, ratio

    def _mean(self, series: str, total: float, count: float) -> float | None:
        earlier_total, earlier_count, waited = self.means.pop(series, (0.0, 0.0, 0))
        total, count = total + earlier_total, count + earlier_count
        if count >= LEAST_REQUESTS or (count and waited >= _LONGEST_POOL):
            return total / count
        self.means[series] = total, count, waited + 1
        return None
