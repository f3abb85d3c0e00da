"""Judge evidence by what its series means: drop what harms nothing, and find the causes."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Sequence
from enum import StrEnum
from itertools import pairwise
from operator import attrgetter
from statistics import median
from typing import NamedTuple

from msgspec.structs import replace

from shiftwatch._incidents.evidence import Evidence
from shiftwatch._stream.contrast import LARGEST_RATIO
from shiftwatch._wording.series import NAME_LABEL, Labels
from shiftwatch._wording.units import unit_of
from shiftwatch._workloads import meanings, quantiles, signals
from shiftwatch._workloads.buckets import quantile
from shiftwatch._workloads.deploys import Rollout, preceding
from shiftwatch._workloads.identity import is_of_pod, replica_of, template_of, workload_of
from shiftwatch._workloads.inputs import Form, Role, role_of
from shiftwatch._workloads.meanings import Harm, Meaning
from shiftwatch._workloads.odd_replicas import failing_replica, least_share, slow_replica
from shiftwatch._workloads.places import POD, first_of
from shiftwatch._workloads.tallies import Interval, Tally, by_replica, total_of

# A change is compared with so many intervals before it.
_INTERVALS_BEFORE = 60
# A smaller move of the traffic explains nothing. A larger one explains up to its square, since
# queues grow faster than the traffic does.
_LEAST_TRAFFIC_MOVE = 1.25
# A share of errors is harm from this many times the earlier share, or the least that is tolerated.
_ERROR_GROWTH, _TOLERATED_ERRORS = 1.5, 0.005
# From this share on, errors are sure to move the signal.
_PLAIN_ERRORS = 0.05
# Errors are over once so many points that they would have had this many have had far fewer.
_ERRORS_TO_SEE, _LONGEST_SPAN = 10, 20

# How strongly each signal points to its own workload. Latency has the logarithm of its rise, since
# callers inherit the added time, which is a smaller part of theirs. A loss of traffic has none.
_BLAME_OF_DOWN, _BLAME_OF_ERRORS, _BLAME_OF_PASSED_ON = 3.0, 2.0, 0.5
_BLAME_OF_CAUSE = 1.0  # is added for a deploy, and for an odd replica


class Harmless(StrEnum):
    """Why a change is no evidence of harm."""

    GOOD_NEWS = "good_news"
    NO_HARM = "no_harm"
    FOLLOWS_TRAFFIC = "follows_traffic"
    JUDGED_IN_SIGNAL = "judged_in_signal"
    PART_OF_DEPLOY = "part_of_deploy"
    FEW_ERRORS = "few_errors"


class Past(NamedTuple):
    """What is known of a series' workload: its intervals in order, and its replicas' labels."""

    intervals: Sequence[Interval] = ()
    rollouts: Sequence[Rollout] = ()
    replicas: Collection[Labels] = ()

    def around(
        self, change: Evidence, *, is_pooled: bool
    ) -> tuple[Sequence[Interval], Sequence[Interval]]:
        """The intervals before a change, and the last from its start to its detection.

        A pooled point has the time of the last of its intervals.
        """
        time, first = attrgetter("time"), change.start - is_pooled * 0.75 * change.interval
        start = bisect_left(self.intervals, first, key=time)
        end = bisect_right(self.intervals, change.detected, key=time)
        # The last point before it may have had a part of it.
        quiet = bisect_left(self.intervals, change.start - 2 * change.interval, key=time)
        before = self.intervals[max(quiet - _INTERVALS_BEFORE, 0) : quiet]
        return before, self.intervals[max(start, end - _INTERVALS_BEFORE) : end]


def past_needed_since(change: Evidence) -> float:
    """The time from which `judged` needs the intervals of a change's workload."""
    return change.start - _INTERVALS_BEFORE * change.interval


def judged(
    change: Evidence, labels: Labels, past: Past, harm: Harm | None = None
) -> Evidence | Harmless:
    """The evidence with its rank and its causes, or why it shows no harm.

    The series' name is among its labels, as `__name__`. `harm` overrides what that would tell.
    """
    name = labels[NAME_LABEL]
    meaning = meanings.meaning_of(name, labels)
    before, during = past.around(change, is_pooled=name in signals.SIGNALS)
    # A signal's point may pool many scrapes.
    steps = [later.time - earlier.time for earlier, later in pairwise(before)]
    rollout = preceding(past.rollouts, change.start, median(steps) if steps else change.interval)
    change = replace(change, rollout=rollout)
    if harm is not None:
        meaning = Meaning(harm, meaning.reaches_users, meaning.is_resource)
    elif _is_down_by_another_series(change, name, past) or _is_judged_when_merged(
        change, labels, meaning, during or before[-1:]
    ):
        return Harmless.JUDGED_IN_SIGNAL
    elif rollout and _is_part_of_rollout(labels, meaning, rollout):
        return Harmless.PART_OF_DEPLOY
    elif name == signals.ERRORS and during:
        if (counted := _by_counts(change, _total(before), _total(during))) is None:
            return Harmless.FEW_ERRORS if change.move > 0 else Harmless.GOOD_NEWS
        change = counted
    if not _is_harmful_direction(change, meaning):
        return Harmless.NO_HARM if meaning.harm is Harm.NONE else Harmless.GOOD_NEWS
    may_follow = meaning.follows_traffic and (change.move > 0 or workload_of(labels))
    if may_follow and _follows_traffic(change, replica_of(labels), before, during):
        return Harmless.FOLLOWS_TRAFFIC
    if meaning.harm is Harm.UP:  # to fall far below where it began is then no new fault
        change = replace(change, spread_before=None)
    change = replace(change, reaches_users=meaning.reaches_users, is_resource=meaning.is_resource)
    return _with_blame(change, name, during) if name in signals.SIGNALS else change


def _is_down_by_another_series(change: Evidence, name: str, past: Past) -> bool:
    """A pod may end at any time, and so may any replica in a deploy. The signal allows for that.

    Otherwise each address that is down is an incident of its own, by its `up`.
    """
    if name not in ("up", signals.AVAILABILITY) or not past.intervals:
        return False
    may_end = bool(change.rollout) or any(first_of(each, POD) for each in past.replicas)
    return may_end == (name == "up")


def _is_judged_when_merged(
    change: Evidence, labels: Labels, meaning: Meaning, during: Sequence[Interval]
) -> bool:
    """A `_sum` moves with its `_count`. A pod is too young to know what its service usually does.

    Its errors still count if they are too few for the signal.
    """
    name = labels[NAME_LABEL]
    if change.is_counter and name.endswith("_sum"):
        return role_of(name, Form.COUNTER) is Role.MEAN
    if not (during and is_of_pod(labels)):
        return False
    if meaning is meanings.ERRORS and role_of(name, Form.COUNTER):
        total = _total(during)
        return (total.errors or 0) > _PLAIN_ERRORS * total.requests
    if role_of(name.removesuffix(quantiles.NAME_SUFFIX), Form.BUCKETS) is Role.HISTOGRAM:
        return any(own.latency for each in during for own in each.replicas.values())
    return False


def _is_harmful_direction(change: Evidence, meaning: Meaning) -> bool:
    """More scatter is bad on either side. A job's load that fails to come is no good news."""
    if change.excursion == "missed" and meaning is meanings.SATURATION:
        return True
    match meaning.harm:
        case Harm.UP:
            return change.move > 0
        case Harm.DOWN:
            return change.move > 0 if change.is_spread else change.move < 0
        case Harm.COLLAPSE:
            has_fallen = change.move < 0 and not change.is_spread
            return has_fallen and _ratio(change) <= meaning.most_left
    return meaning.harm is Harm.BOTH


def _follows_traffic(
    change: Evidence, replica: str, before: Sequence[Interval], during: Sequence[Interval]
) -> bool:
    """Whether its replica's requests, or its workload's, have moved enough to explain it."""
    ratio = _ratio(change)
    for name in (replica, None):
        old, new = _rate(before, name), _rate(during, name)
        if not old or new is None or 1 / _LEAST_TRAFFIC_MOVE < new / old < _LEAST_TRAFFIC_MOVE:
            continue
        furthest = (new / old) ** 2
        if min(furthest, 1) <= ratio <= max(furthest, 1):
            return True
    return False


def _rate(intervals: Sequence[Interval], replica: str | None) -> float | None:
    """The mean requests a second of a replica or, without one, of all."""
    rates = []
    for interval in intervals:
        own = [
            each.rate
            for name, each in interval.replicas.items()
            if each.rate is not None and replica in (None, name)
        ]
        rates += [sum(own)] if own and not interval.is_partial else []
    return sum(rates) / len(rates) if rates else None


def _is_part_of_rollout(labels: Labels, meaning: Meaning, rollout: Rollout) -> bool:
    """Pods are missing for a while, and those that are being replaced wind down."""
    is_replaced = bool(rollout.template) and template_of(labels) not in ("", rollout.template)
    return meaning is meanings.MISSING_REPLICAS or (is_replaced and meaning.follows_traffic)


def _by_counts(change: Evidence, before: Tally, during: Tally) -> Evidence | None:
    """Weigh a share of errors by how certain its requests make it."""
    if not during.requests:
        return None
    old = (before.errors or 0) / before.requests if before.requests else 0.0
    new = (during.errors or 0) / during.requests
    certain = least_share(during.errors or 0, during.requests)
    if (magnitude := certain / (_ERROR_GROWTH * max(old, _TOLERATED_ERRORS))) <= 1:
        return None
    seconds = change.detected - change.start + change.interval
    errors_in_a_point = (during.errors or 0) * change.interval / seconds
    return replace(
        change,
        excursion=change.excursion or "run",
        is_spread=False,
        before=old,
        move=new - old,
        magnitude=magnitude,
        span=min(math.ceil(_ERRORS_TO_SEE / errors_in_a_point), _LONGEST_SPAN),
        text=f"errors rose from {_percent(old)} to {_percent(new)} of requests",
    )


def _with_blame(change: Evidence, name: str, during: Sequence[Interval]) -> Evidence:
    tallies = {each: total_of(own) for each, own in by_replica(during).items() if each}
    if name == signals.TRAFFIC:
        change = replace(change, signal="traffic", is_symptom=True)
    elif name == signals.AVAILABILITY:
        last = during[-1].replicas if during else {}
        down = [each for each, own in last.items() if own.is_up is False]
        replica = down[0] if len(down) == 1 else ""
        change = replace(change, signal="availability", blame=_BLAME_OF_DOWN, replica=replica)
    elif name == signals.ERRORS:
        total = _total(during)
        is_passed_on = total.passed_on > (total.errors or 0) / 2
        blame = _BLAME_OF_PASSED_ON if is_passed_on else _BLAME_OF_ERRORS
        change = replace(change, signal="errors", blame=blame, is_symptom=is_passed_on)
        change = replace(change, replica=failing_replica(tallies) or "")
    else:
        change = _of_latency(change, name, tallies)
    causes = bool(change.replica) + bool(change.rollout)
    blame = change.blame + _BLAME_OF_CAUSE * causes
    return replace(change, blame=blame, is_symptom=change.is_symptom and not causes)


def _of_latency(change: Evidence, name: str, tallies: dict[str, Tally]) -> Evidence:
    blame = 0.0 if change.is_spread else math.log(min(max(_ratio(change), 1), LARGEST_RATIO))
    change = replace(change, signal="latency", blame=blame, is_symptom=True)
    if not (slow := slow_replica({each: own.latency for each, own in tallies.items()})):
        return change
    replica, ratio = slow
    if name != signals.SLOWEST_REPLICA:
        return replace(change, replica=replica)
    usual = unit_of("seconds").text(quantile(tallies[replica].latency, 0.5), 2)
    text = f"the median latency on {replica} rose to {usual} ({ratio:.1f} times the others')"
    # The workload's own latency says more, if that has moved too.
    return replace(change, replica=replica, text=text, blame=blame - _BLAME_OF_CAUSE)


def _ratio(change: Evidence) -> float:
    """Its new level over its old."""
    if change.before <= 0:
        return math.inf if change.move > 0 else -math.inf
    return max(1 + change.move / change.before, 0.0)


def _total(intervals: Sequence[Interval]) -> Tally:
    """Of the requests and their errors."""
    total = Tally()
    for interval in intervals:
        for each in interval.replicas.values():
            total.add_counts(each)
    return total


def _percent(share: float) -> str:
    return unit_of("ratio").text(share, 2) if share else "0%"
