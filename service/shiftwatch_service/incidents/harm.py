"""Judge evidence as the library does, with the rules and with what is stored of its workload."""

import asyncio
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from shiftwatch._interface import histograms
from shiftwatch._interface.incidents import (
    Evidence,
    Harm,
    Harmless,
    Past,
    has_known_meaning,
    judged,
    past_needed_since,
)
from shiftwatch._interface.wording import place_of, with_place
from shiftwatch._interface.workloads import LONGEST_LAG, Rollout, signals_of
from shiftwatch_service.config.labels import NAME_LABEL, labels_to_match
from shiftwatch_service.config.rules import Rule, rule_for_stream
from shiftwatch_service.incidents.evidence import compact_event, whole_event
from shiftwatch_service.incidents.heartbeat import HEARTBEAT_STREAM
from shiftwatch_service.ingest.naming import merger_id
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.deploys import DeployStore, covering
from shiftwatch_service.store.workloads import Roster, WorkloadStore


class Judge:
    def __init__(self, database: Database, rules: Sequence[Rule]) -> None:
        self._workloads, self._deploys = WorkloadStore(database), DeployStore(database)
        self._rules = rules

    async def judge_each(self, changes: Sequence[Evidence]) -> list[Evidence | Harmless]:
        """Each with its causes, or why it shows no harm."""
        if not changes:
            return []
        mergers, since = list(map(merger_of, changes)), dict[str, float]()
        for merger, each in zip(mergers, changes, strict=True):
            first = past_needed_since(each)
            since[merger] = min(since.get(merger, first), first)
        rosters = await self._workloads.rosters([*since])
        intervals = await self._workloads.intervals({each: since[each] for each in rosters})
        starts = [each.start for each in changes]
        announced = await self._deploys.between(
            min(starts) - LONGEST_LAG, max(starts) + LONGEST_LAG
        )
        found = []
        for merger, each in zip(mergers, changes, strict=True):
            rollouts = [deploy.rollout for deploy in covering(announced, [each.event])]
            roster = rosters.get(merger, Roster())
            replicas = [member.labels for member in roster.replicas.values()]
            past = Past(intervals.get(merger, ()), roster.rollouts + rollouts, replicas)
            is_heartbeat = each.series == HEARTBEAT_STREAM  # which no rule may silence
            found.append(each if is_heartbeat else judge(each, past, self._rules))
            if past.intervals:
                await asyncio.sleep(0)  # ingestion goes on meanwhile
        return found

    async def deploys_since(self, time: float) -> list[tuple[dict[str, str], Rollout]]:
        """Those noticed of the workloads that have been heard since then, with their labels."""
        rosters = await self._workloads.rosters(await self._workloads.in_use(time))
        return [(dict(each.labels), own) for each in rosters.values() for own in each.rollouts]


def merger_of(change: Evidence) -> str:
    return merger_id(signals_of(change.event["labels"]))


def judge(change: Evidence, past: Past, rules: Sequence[Rule]) -> Evidence | Harmless:
    labels = change.event["labels"]
    rule = rule_for_stream(labels_to_match(change.event), rules)
    harm, name = rule.harm, labels.get(NAME_LABEL)
    event = whole_event(change.event)
    channels = [each["name"] for each in event["channels"]]
    if len(channels) > 1 and sorted(channels) != list(histograms.CHANNELS):
        harm = harm or Harm.BOTH  # the channel that moved most may be the one with good news
        name = channels[0]
    elif name is None:
        name = _name_by_id(change, channels[0], labels)
    if name.endswith("_sum") and not (NAME_LABEL in labels and rule.signals):
        harm = harm or Harm.BOTH  # no mean is made of it
    found = judged(change, {**labels, NAME_LABEL: name}, past, harm)
    if isinstance(found, Harmless) or found.text == change.text:
        return found
    event["description"] = with_place(place_of(labels), found.text)
    return replace(found, event=compact_event(event))


def _name_by_id(change: Evidence, channel: str, labels: Mapping[str, str]) -> str:
    """Its channel's, if that has a meaning. Or else its id after its host, the first part."""
    return channel if has_known_meaning(channel, labels) else change.series.split(".", 1)[-1]
