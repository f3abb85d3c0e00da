"""The incidents that a history would have given, grouped and merged as the service does."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import groupby

from shiftwatch._incidents.episode import Episode
from shiftwatch._incidents.evidence import Evidence
from shiftwatch._incidents.group import Group
from shiftwatch._incidents.harm import Past
from shiftwatch._incidents.joining import MOST_JOINABLE
from shiftwatch._incidents.readings import Reader
from shiftwatch._incidents.replay import replay
from shiftwatch_service.config.incidents import IncidentsConfig
from shiftwatch_service.config.rules import Rule
from shiftwatch_service.incidents.audience import Audience
from shiftwatch_service.incidents.engine import policy_of
from shiftwatch_service.incidents.grouping import group_key, group_labels
from shiftwatch_service.incidents.harm import judge, merger_of
from shiftwatch_service.incidents.notices import OPENED, issue
from shiftwatch_service.incidents.record import Record
from shiftwatch_service.incidents.teaching import PastGroup


def harmful(
    changes: Iterable[Evidence], past_of: Callable[[str], Past], rules: Sequence[Rule]
) -> Iterator[Evidence]:
    """Those that show harm, judged one workload after another."""
    for merger, own in groupby(sorted(changes, key=merger_of), merger_of):
        past = past_of(merger)
        yield from filter(None, (judge(each, past, rules) for each in own))


def past_incidents(
    changes: Iterable[Evidence], read: Reader, end: float, config: IncidentsConfig
) -> tuple[list[Record], list[PastGroup]]:
    """In the order of their opening; and what each group has learnt by the end."""
    groups: dict[str, list[Evidence]] = defaultdict(list)
    labels = {}
    for each in changes:
        own = group_labels(each.series, each.change["labels"], config.group_by)
        labels[key := group_key(own)] = own
        groups[key].append(each)
    episodes, learnt = [], []
    for key, own_changes in groups.items():
        state = Group(key)
        found = replay(state, own_changes, read, end, policy_of(config))
        episodes += [(episode, labels[key]) for episode in found]
        learnt.append(PastGroup(labels=labels[key], **asdict(state.threshold)))
    records: list[Record] = []
    for episode, group in sorted(episodes, key=lambda pair: pair[0].opened):
        record = _joinable(records, episode, group, config.group_wait.total_seconds())
        if record is None:
            records.append(record := Record.begin(episode, episode.opened, is_silence=False))
        record.update(episode, record.join(episode, group), episode.opened)
    return records, learnt


def _joinable(
    records: list[Record], episode: Episode, group: dict[str, str], group_wait: float
) -> Record | None:
    for record in reversed(records[-MOST_JOINABLE:]):
        if not record.notices and episode.opened > record.created + group_wait:
            issue(record, OPENED, Audience((), {}, record.created + group_wait))
        if record.admits(episode, group, group_wait):
            return record
    return None
