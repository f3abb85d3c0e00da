"""Decide when the episodes of several groups are one incident."""

from collections.abc import Collection, Iterable, Sequence
from typing import Protocol

from shiftwatch._incidents.episode import Episode
from shiftwatch._incidents.evidence import Evidence
from shiftwatch._incidents.timings import WINDOW_POINTS
from shiftwatch._wording.series import Labels
from shiftwatch._workloads.deploys import Rollout
from shiftwatch._workloads.places import SCOPES, WORKLOAD_LABEL, value_of

# The first notification waits this long by default, for the rest of a scrape and for other groups.
GROUP_WAIT_SECONDS = 5.0
MOST_JOINABLE = 100
_MANY_GROUPS = 3
# A caller may show a fault so many intervals later, or seconds, as it does during a slow rollout.
_INHERITED_POINTS, _INHERITED_SECONDS = 30, 600
# A new replica shows its own fault within about so many intervals. No page waits over a minute.
_CAUSE_POINTS, _CAUSE_SECONDS = 10, 60


class Joinable(Protocol):
    """An incident so far.

    Attributes:
        window: Episodes that begin within this many seconds of it can join it.
        groups: The labels of its first groups; `group_count` counts all.
        metrics: The names of its leading series.
    """

    start: float
    opened: float
    window: float
    groups: list[dict[str, str]]
    group_count: int
    metrics: list[str]
    suspects: list[Evidence]

    @property
    def is_open(self) -> bool: ...

    @property
    def is_announced(self) -> bool: ...


def admits(
    incident: Joinable, episode: Episode, group: Labels, metrics: Collection[str], group_wait: float
) -> bool:
    """Whether another group's new episode, which has these leading metrics, is part of an incident.

    It must have begun with it. More must link the two, or a second fault could pass
    unannounced: the same leading metric, or the same moment.
    """
    if group in incident.groups or _are_kept_apart(group, incident.groups):
        return False
    if incident.is_open and _is_in_call_chain(episode.origin, group, incident):
        return True
    if not began_with(episode, incident.start, incident.opened, incident.window):
        return False
    gap = min(abs(episode.start - incident.start), abs(episode.opened - incident.opened))
    is_alike = not set(incident.metrics).isdisjoint(metrics)
    is_wide = incident.group_count >= _MANY_GROUPS
    if incident.is_announced:
        is_together = is_wide and gap <= episode.interval
        return (is_alike or is_together) and (incident.is_open or episode.resolution is not None)
    # A fault may take a moment to pass from one service to the next, but a storm hides others.
    is_storm = is_wide and incident.group_count > len(incident.metrics)
    return is_alike or gap <= max(episode.interval, 0 if is_storm else group_wait)


def began_with(episode: Episode, start: float, opened: float, window: float) -> bool:
    """Whether an episode started or opened within a window of when an incident did."""
    gap = min(abs(episode.start - start), abs(episode.opened - opened))
    return gap <= max(window, WINDOW_POINTS * episode.interval)


def _are_kept_apart(group: Labels, others: Sequence[Labels]) -> bool:
    """Staging must not hide production, whether a label or a namespace tells them apart."""
    name, environment = group.get(WORKLOAD_LABEL), value_of(group, SCOPES["environment"])
    for other in others:
        if environment and value_of(other, SCOPES["environment"]) not in ("", environment):
            return True
        is_namesake = name and other.get(WORKLOAD_LABEL) == name
        if is_namesake and other.get("namespace") != group.get("namespace"):
            return True
    return False


def wait_for_cause(incident: Joinable, deploys: Iterable[tuple[Labels, Rollout]]) -> float:
    """The seconds for which the first notification waits, if a neighbour's deploy may be the cause.

    A new pod serves its callers before it is first scraped, so they show its fault before it does.
    """
    if not (incident.suspects and incident.suspects[0].is_symptom):
        return 0.0
    interval = min(each.interval for each in incident.suspects)
    wait = min(_CAUSE_POINTS * interval, _CAUSE_SECONDS)
    waits = (
        min(wait + max(rollout.start - incident.opened, 0), _CAUSE_SECONDS)
        for group, rollout in deploys
        if _are_neighbours(group, incident.groups[0])
        and abs(rollout.start - incident.start) <= wait
    )
    return max(waits, default=0.0)


def _is_in_call_chain(change: Evidence, group: Labels, incident: Joinable) -> bool:
    """Whether a neighbour's signal is a milder symptom of an incident's origin, or else its cause.

    A cause that comes after the first notification is news, and so another incident.
    """
    if not (incident.suspects and _are_neighbours(group, incident.groups[0])):
        return False
    cause, symptom = sorted([incident.suspects[0], change], key=lambda each: -each.blame)
    if not (cause.signal and symptom.is_symptom) or (cause is change and incident.is_announced):
        return False
    wait = min(_INHERITED_POINTS * min(cause.interval, symptom.interval), _INHERITED_SECONDS)
    return 0 <= change.start - incident.start <= wait + incident.suspects[0].start - incident.start


def _are_neighbours(group: Labels, other: Labels) -> bool:
    return all(group.get(scope) == other.get(scope) for scope in SCOPES)
