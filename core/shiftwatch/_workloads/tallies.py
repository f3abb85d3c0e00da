"""What each replica of a workload did in one interval."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from shiftwatch._workloads.buckets import Counts, add_to
from shiftwatch._workloads.inputs import Measure, Role
from shiftwatch._workloads.outcomes import Outcome
from shiftwatch._workloads.tracks import Gain

_COUNTING = (Role.REQUESTS, Role.MEAN, Role.HISTOGRAM)  # the best source of counts first


@dataclass(slots=True)
class Tally:
    """The requests of a replica, or of several.

    Attributes:
        rate: Requests a second. None if it has no metric of them.
        errors: None if no metric tells of them. `passed_on` of them point further down.
        latency: In seconds.
        latency_sum, latency_count: The sum of the latencies, and how many are in it.
        is_up: None while that is not known, or the replica may be starting or ending.
        is_new: Whether it is in its first intervals, in which it may be warming up.
    """

    rate: float | None = None
    requests: float = 0.0
    errors: float | None = None
    passed_on: float = 0.0
    latency: Counts = field(default_factory=dict)
    latency_sum: float = 0.0
    latency_count: float = 0.0
    is_up: bool | None = None
    is_new: bool = False

    def add_counts(self, other: "Tally") -> None:
        if other.rate is not None:
            self.rate = (self.rate or 0.0) + other.rate
        if other.errors is not None:
            self.errors = (self.errors or 0.0) + other.errors
        self.requests += other.requests
        self.passed_on += other.passed_on

    def add_times(self, other: "Tally") -> None:
        add_to(self.latency, other.latency)
        self.latency_sum += other.latency_sum
        self.latency_count += other.latency_count


@dataclass(slots=True)
class Interval:
    """About one scrape of each replica.

    Attributes:
        time: That of its latest sample, in Unix seconds.
        is_partial: Whether much of the traffic is unaccounted for, as when a sender is late.
    """

    time: float
    replicas: dict[str, Tally]
    is_partial: bool = False


def total_of(tallies: Iterable[Tally]) -> Tally:
    total = Tally()
    for each in tallies:
        total.add_counts(each)
        total.add_times(each)
    return total


def by_replica(intervals: Iterable[Interval]) -> dict[str, list[Tally]]:
    found: dict[str, list[Tally]] = {}
    for interval in intervals:
        for name, tally in interval.replicas.items():
            found.setdefault(name, []).append(tally)
    return found


class Families:
    """A replica's tally for each of its metrics of requests. Several may count the same ones."""

    def __init__(self) -> None:
        self._tallies: dict[tuple[str, Role], Tally] = {}

    def add(self, measure: Measure, rate: float, gain: Gain | None, share: float) -> None:
        """Only a `share` of the gain is of this interval."""
        if (tally := self._tallies.get(key := (measure.family, measure.role))) is None:
            tally = self._tallies[key] = Tally()
        count = share * gain.events if gain else 0.0
        tally.rate, tally.requests = (tally.rate or 0.0) + rate, tally.requests + count
        if measure.outcome:
            tally.errors = (tally.errors or 0.0) + count * (measure.outcome is not Outcome.OK)
            tally.passed_on += count * (measure.outcome is Outcome.PASSED_ON)
        if not (gain and count):
            return
        unit, latency = measure.seconds, tally.latency
        if measure.role is Role.MEAN:
            tally.latency_sum += share * gain.total * unit
            tally.latency_count += count
        for (low, high), own in (gain.buckets or {}).items():
            bounds = low * unit, high * unit
            latency[bounds] = latency.get(bounds, 0.0) + share * own

    def tally(self) -> Tally:
        """For HTTP and for RPC, the counts of the best family that has any, and so the times."""
        found, tallies = Tally(), self._tallies
        facts = tuple((*key, each.errors is not None) for key, each in tallies.items())
        counted, timed, failed = _choose(facts)
        for key in counted:
            found.add_counts(tallies[key])
        for key in timed:
            found.add_times(tallies[key])
        if failed and found.errors is None:
            found.errors = min(tallies[failed].requests, found.requests)
        return found


_Key = tuple[str, Role]


@lru_cache(maxsize=4096)
def _choose(
    facts: tuple[tuple[str, Role, bool], ...],
) -> tuple[list[_Key], list[_Key], _Key | None]:
    """From each family's name, role and whether it tells of errors: those to count, and to time."""
    counted: dict[bool, _Key] = {}
    timed: dict[tuple[bool, Role], _Key] = {}

    def rank(fact: tuple[str, Role, bool]) -> tuple[bool, bool, int, str]:
        family, role, has_outcomes = fact
        is_named = "http" in family or "rpc" in family
        return not has_outcomes, not is_named, _COUNTING.index(role), family

    for family, role, _ in sorted((each for each in facts if each[1] in _COUNTING), key=rank):
        counted.setdefault("rpc" in family, (family, role))
        if role is not Role.REQUESTS:
            timed.setdefault(("rpc" in family, role), (family, role))
    failed = min(((family, role) for family, role, _ in facts if role is Role.ERRORS), default=None)
    return list(counted.values()), list(timed.values()), failed
