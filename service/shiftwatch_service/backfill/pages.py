"""The incidents that a history would have given, and the notifications of each.

Each group is replayed by itself. The states of all groups' episodes then go through the service's
records and notices in the order of time, so that each notice tells only what was known by then.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from msgspec.structs import replace

from shiftwatch._interface.incidents import (
    MOST_JOINABLE,
    Episode,
    Evidence,
    Group,
    Past,
    Reader,
    replay,
    wait_for_cause,
)
from shiftwatch._interface.workloads import Rollout
from shiftwatch_service.backfill.listing import Labels
from shiftwatch_service.config.incidents import IncidentsConfig
from shiftwatch_service.config.rules import Rule
from shiftwatch_service.incidents.audience import Audience
from shiftwatch_service.incidents.engine import policy_of
from shiftwatch_service.incidents.grouping import group_key, group_labels
from shiftwatch_service.incidents.groups import Link
from shiftwatch_service.incidents.harm import judge, merger_of
from shiftwatch_service.incidents.ledger import JOINABLE_SECONDS
from shiftwatch_service.incidents.notices import RESOLVED, issue_due
from shiftwatch_service.incidents.past_thresholds import PastGroup
from shiftwatch_service.incidents.record import Record

# Each with the labels of its workload.
Deploys = Sequence[tuple[Labels, Rollout]]


class EpisodeState(NamedTuple):
    """A copy of a group's episode, from a time at which it changed."""

    time: float
    episode: Episode
    group: Labels


class Page(NamedTuple):
    """The notice that an incident has opened or escalated."""

    time: float
    summary: str
    severity: float
    origin: Evidence


@dataclass(slots=True)
class PastIncident:
    """Its record as it stood at the end. The first page opened it, and the others escalated it."""

    record: Record
    pages: list[Page] = field(default_factory=list)
    episodes: list[str] = field(default_factory=list)


def harmful(
    changes: Iterable[Evidence], past_of: Callable[[str], Past], rules: Sequence[Rule]
) -> Iterator[Evidence]:
    """Those that show harm, judged one workload after another."""
    for merger, own in groupby(sorted(changes, key=merger_of), merger_of):
        past = past_of(merger)
        verdicts = (judge(each, past, rules) for each in own)
        yield from (each for each in verdicts if isinstance(each, Evidence))


def by_group(
    changes: Iterable[Evidence], config: IncidentsConfig
) -> list[tuple[Labels, list[Evidence]]]:
    groups: dict[str, list[Evidence]] = defaultdict(list)
    labels = {}
    for each in changes:
        own = group_labels(each.series, each.event["labels"], config.group_by)
        labels[key := group_key(own)] = own
        groups[key].append(each)
    return [(labels[key], own_changes) for key, own_changes in groups.items()]


def replay_group(
    labels: Labels, changes: list[Evidence], read: Reader, end: float, config: IncidentsConfig
) -> tuple[list[EpisodeState], PastGroup]:
    """The states that its episodes went through, and what it has learnt by the end."""
    group, states, latest = Group(group_key(labels)), [], dict[str, Episode]()

    def note_changes(time: float) -> None:
        for each in group.episodes:
            last = latest.get(each.id)
            # An episode that gathers evidence gets a new list of suspects.
            if not (last and last.suspects is each.suspects and last.end == each.end):
                latest[each.id] = replace(each, overflow=[])
                states.append(EpisodeState(time, latest[each.id], labels))

    replay(group, changes, read, end, policy_of(config), note_changes)
    return states, PastGroup.of(labels, group.threshold)


def past_incidents(
    states: Iterable[EpisodeState], deploys: Deploys, config: IncidentsConfig
) -> list[PastIncident]:
    """In the order of their opening."""
    ledger = _Ledger(deploys, config.group_wait.total_seconds())
    for state in sorted(states, key=lambda each: each.time):
        ledger.notify_before(state.time)
        ledger.enter(state)
    ledger.notify_before(math.inf)
    return ledger.incidents


class _Ledger:
    """As the service's `Ledger`, in memory and by the series' own clock."""

    def __init__(self, deploys: Deploys, group_wait: float) -> None:
        self.incidents: list[PastIncident] = []
        self._deploys, self._group_wait = deploys, group_wait
        self._links: dict[str, tuple[PastIncident, Link]] = {}  # by the episode's id
        self._due: dict[str, tuple[float, PastIncident]] = {}  # when to look at each again

    def enter(self, state: EpisodeState) -> None:
        time, episode, group = state
        if episode.id not in self._links:
            incident = self._incident_for(state)
            incident.episodes.append(episode.id)
            self._links[episode.id] = incident, incident.record.join(episode, group)
        incident, link = self._links[episode.id]
        incident.record.update(episode, link, time)
        self._due[incident.record.id] = time, incident

    def notify_before(self, limit: float) -> None:
        for key, (time, incident) in list(self._due.items()):
            now: float | None = time
            while now is not None and now < limit:
                now = self._notify(incident, now)
            if now is None:
                del self._due[key]
            else:
                self._due[key] = now, incident

    def _notify(self, incident: PastIncident, now: float) -> float | None:
        """Issue the notices that are due. Returns when the next is, if there is one."""
        record, audience, wait = incident.record, Audience((), {}, now), self._group_wait
        if not record.notices:
            known = (each for each in self._deploys if each[1].start <= now)
            wait = max(wait, wait_for_cause(record, known))
        notices, next_due = issue_due(record, audience, wait)
        incident.pages += [
            Page(now, record.summary, record.severity, record.suspects[0])
            for each in notices
            if each["type"] != RESOLVED
        ]
        return next_due

    def _incident_for(self, state: EpisodeState) -> PastIncident:
        time, episode, group = state
        for incident in reversed(self.incidents[-MOST_JOINABLE:]):
            is_recent = time - incident.record.created < JOINABLE_SECONDS
            if is_recent and incident.record.admits(episode, group, self._group_wait):
                return incident
        self.incidents.append(PastIncident(Record.begin(episode, time, is_silence=False)))
        return self.incidents[-1]
