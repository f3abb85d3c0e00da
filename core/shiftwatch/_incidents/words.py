"""Describe changes and incidents for someone who has just been woken."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

from shiftwatch._incidents.episode import is_later_fault
from shiftwatch._incidents.evidence import Evidence
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.summary import Summary
from shiftwatch._wording.series import NAME_LABEL, Labels, label_pairs, subject
from shiftwatch._wording.times import clock_time
from shiftwatch._wording.units import PER_SECOND, unit_of
from shiftwatch._workloads import quantiles
from shiftwatch._workloads.deploys import Rollout
from shiftwatch._workloads.places import place_labels, place_of

_HALF_A_DAY = 43_200
# What several groups are called, by a part of the name of their first label.
_NOUNS = {
    "pod": "pods",
    "workload": "workloads",
    "node": "nodes",
    "instance": "hosts",
    "service": "services",
    "host": "hosts",
}


def describe_series(name: str, labels: Labels, channel_labels: Labels | None = None) -> str:
    """``CPU time (cpu=1, mode=user)``: a name, with the labels that are not those of its place."""
    return subject(name, {**labels, **(channel_labels or {})}, place_labels(labels))


def describe_change(change: ChangePoint, subjects: Sequence[str], unit: str) -> tuple[str, str]:
    """A change's summary with other names for its first two channels, and the unit that it is in.

    ``disk writes (device=vda) rose from 0 to 21 MB/s``
    """
    facts = cast(Summary, change.summary).facts
    if unit.endswith(PER_SECOND) and not facts.circumstances.interval:
        # Without a clock, a counter's rate is for a point.
        subjects = [f"the rate of {each}" for each in subjects]
        unit = unit.removesuffix(PER_SECOND)
    return facts.sentence(subjects, unit_of(unit)), unit


def describe_series_change(
    change: ChangePoint, name: str, labels: Labels, unit: str, *, is_histogram: bool
) -> tuple[str, str]:
    """As `describe_change`, for a series that is one channel, or a histogram's quantiles."""
    place = place_labels({**labels, NAME_LABEL: name})
    if not is_histogram:
        return describe_change(change, [subject(name, labels, place)], unit)
    whole = subject(name.removesuffix(quantiles.NAME_SUFFIX), labels, place)
    subjects = [quantiles.subject_of(each.name, name, whole) for each in change.channels]
    return describe_change(change, subjects, unit)


class Extent(NamedTuple):
    """How far an incident reaches.

    Attributes:
        first_group: The labels of one of its groups.
        shared: The labels that all its series have.
    """

    series: int
    groups: int
    first_group: Labels
    shared: Labels


def describe_incident(
    origin: Evidence,
    first: Evidence | None,
    labels_of: Callable[[Evidence], Labels],
    opened: float,
    extent: Extent,
) -> str:
    """``web-3: TCP connections rose from 18 to 4,010 at 15:50 UTC, with 6 related series``

    An incident keeps the title of its `first` fault. A later and worse one is added to that.
    """
    summary = _describe_fault(origin, labels_of(origin), opened, extent)
    if not (first and is_later_fault(origin, first, opened)):
        return summary
    title = _describe_fault(first, labels := labels_of(first), opened, Extent(1, 1, {}, {}))
    return f"{title}; then {summary.removeprefix(with_place(place_of(labels), ''))}"


def _describe_fault(origin: Evidence, labels: Labels, opened: float, extent: Extent) -> str:
    """A workload's signal leads, however many others suffer with it."""
    place = place_of(labels)
    moment = clock_time(origin.start, with_day=opened - origin.start > _HALF_A_DAY)
    text = origin.text.removesuffix(" at this time")
    text += f", since {moment}" if origin.is_trend else f" at {moment}"
    # Under a pattern, the level reached is not a value that the series had.
    if origin.reached is not None and not origin.expected_levels:
        text += f", and has reached {unit_of(origin.unit).pair(origin.before, origin.reached)[1]}"
    others = [f"{extent.series - 1:,} related series"] if extent.series > 1 else []
    if extent.groups > 1 and origin.signal:
        others.insert(0, f"{extent.groups - 1:,} other workload" + "s" * (extent.groups > 2))
    elif extent.groups > 1:
        text += f" on {place}" if place else ""
        place = _many_places(origin, extent)
    if origin.replica and origin.replica not in text and not origin.rollout:
        text += f" on {origin.replica}"
    if origin.rollout:
        text += f", {_since_deploy(origin.start, origin.rollout)}"
    return with_place(place, text) + (f", with {' and '.join(others)}" if others else "")


def _many_places(origin: Evidence, extent: Extent) -> str:
    """``50 hosts with zone=eu-1``"""
    first_label = next(iter(extent.first_group), "")
    noun = next((noun for part, noun in _NOUNS.items() if part in first_label), "groups")
    shared = label_pairs(
        {
            name: value
            for name, value in extent.shared.items()
            if name != NAME_LABEL and f"{name}={value}" not in origin.text
        }
    )
    return f"{extent.groups:,} {noun}" + (f" with {shared}" if shared else "")


def _since_deploy(start: float, rollout: Rollout) -> str:
    seconds, deploy = round(start - rollout.start), f"the deploy of {rollout.deploy.version}"
    if seconds <= 0:
        return f"with {deploy}"
    return f"{f'{seconds} s' if seconds < 120 else f'{round(seconds / 60)} min'} after {deploy}"


def with_place(place: str, text: str) -> str:
    return f"{place}: {text}" if place else text
