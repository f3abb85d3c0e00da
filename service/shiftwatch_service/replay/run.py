"""A replay from start to end: one workload's detectors, and then its groups at each severity."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from shiftwatch._interface.incidents import Episode, Evidence, Past, Points
from shiftwatch._interface.workloads import Rollout
from shiftwatch_service.backfill.journal import Entry
from shiftwatch_service.backfill.listing import Labels
from shiftwatch_service.backfill.pages import (
    EpisodeState,
    PastIncident,
    by_group,
    harmful,
    past_incidents,
    replay_group,
)
from shiftwatch_service.backfill.run import Backfill, Plan, Skipped
from shiftwatch_service.incidents.grouping import group_key
from shiftwatch_service.incidents.points import points_in
from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.replay.charts import CHARTS_PER_INCIDENT, Chart, charts_of
from shiftwatch_service.replay.order import WorkloadPlan, by_workload
from shiftwatch_service.store.records import as_table
from shiftwatch_service.store.workloads import PackedIntervals

# The values of `min_severity` that are tried, beside the configured one.
_SEVERITIES = (0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0)


@dataclass(slots=True)
class Findings:
    """What came of a replay.

    Attributes:
        first, last: The times of the first and the last point, in Unix seconds.
        by_severity: The incidents at each value of `min_severity`, the lowest first.
        charts: For the configured value, by the episode's id, the series and its channel.
    """

    min_severity: float
    series: int = 0
    samples: int = 0
    workloads: int = 0
    first: float = math.inf
    last: float = 0
    skipped: list[Skipped] = field(default_factory=list)
    by_severity: dict[float, list[PastIncident]] = field(default_factory=dict)
    charts: dict[tuple[str, str, int], Chart] = field(default_factory=dict)

    @property
    def incidents(self) -> list[PastIncident]:
        return self.by_severity[self.min_severity]


@dataclass(slots=True)
class _OpenGroup:
    """A group's evidence so far, with its series' points by their channels.

    Attributes:
        last_turn: The position of the last workload that may add to it.
    """

    labels: Labels
    last_turn: int
    changes: list[Evidence] = field(default_factory=list)
    points: dict[tuple[str, int], Points] = field(default_factory=dict)

    def read(self, change: Evidence) -> Points:
        return self.points[change.series, change.channel]


class Replay:
    """It holds points only for series that show harm, and only until their group is complete."""

    def __init__(self, backfill: Backfill, plan: Plan, end: float) -> None:
        """`end` is that of the backfill, in Unix seconds."""
        self._backfill, self._end = backfill, end
        self._rules, self._config = backfill.target.routing.rules, backfill.target.routing.incidents
        self._workloads = by_workload(backfill, plan)
        self._severities = sorted({*_SEVERITIES, self._config.min_severity})
        self._groups: dict[str, _OpenGroup] = {}
        self._states: dict[float, list[EpisodeState]] = defaultdict(list)
        self._deploys: list[tuple[Labels, Rollout]] = []
        self._findings = Findings(
            self._config.min_severity,
            series=len({frozenset(each.items()) for series in plan.values() for each in series}),
            workloads=sum(bool(each.labels) for each in self._workloads),
        )

    def run(self, advance: Callable[[int], None], on_skip: Callable[[Skipped], None]) -> Findings:
        """`advance` is given how many of the plan's keys are done."""
        findings, done = self._findings, 0
        for turn, workload in enumerate(self._workloads):
            past = Past()
            for outcome in self._backfill.teach_each(workload.plan):
                if isinstance(outcome, Skipped):
                    findings.skipped.append(outcome)
                    on_skip(outcome)
                else:
                    entry, histories, signals = outcome
                    if signals and entry.key == workload.merger:
                        intervals = PackedIntervals(signals.intervals)
                        past = Past(intervals, signals.rollouts, signals.replicas)
                    self._count(entry, histories)
                    self._keep_harmful(entry.evidence, histories, workload, past)
                advance(done := done + 1)
            self._deploys += [(workload.labels, each) for each in past.rollouts]
            for key in [key for key, each in self._groups.items() if each.last_turn <= turn]:
                self._replay(self._groups.pop(key))
        findings.by_severity = {
            each: past_incidents(self._states.pop(each, []), self._deploys, self._config)
            for each in self._severities
        }
        return findings

    def _count(self, entry: Entry, histories: Sequence[Batch]) -> None:
        findings = self._findings
        findings.samples += entry.samples
        for history in histories:
            findings.first = min(findings.first, as_table(history.rows, history.dim).item(0) / 1e9)
        findings.last = max(findings.last, entry.end)

    def _keep_harmful(
        self, changes: list[Evidence], histories: list[Batch], workload: WorkloadPlan, past: Past
    ) -> None:
        found = harmful(
            changes, lambda key: past if key == workload.merger else Past(), self._rules
        )
        by_stream = {each.stream: each for each in histories}
        for labels, own in by_group(found, self._config):
            if (key := group_key(labels)) not in self._groups:
                turns = (n for n, each in enumerate(self._workloads) if each.may_feed(key, labels))
                self._groups[key] = _OpenGroup(labels, max(turns, default=0))
            group = self._groups[key]
            group.changes += own
            for stream, channel in {(each.series, each.channel) for each in own}:
                history = by_stream[stream]
                group.points[stream, channel] = points_in(history.rows, history.dim, channel)

    def _replay(self, group: _OpenGroup) -> None:
        for severity in self._severities:
            config = self._config.model_copy(update={"min_severity": severity})
            states, _ = replay_group(group.labels, group.changes, group.read, self._end, config)
            self._states[severity] += states
            if severity == self._config.min_severity:
                self._draw(group, states)

    def _draw(self, group: _OpenGroup, states: list[EpisodeState]) -> None:
        """Each episode's first suspects, and any other that it had for its origin."""
        by_id: dict[str, list[Episode]] = defaultdict(list)
        for state in states:
            by_id[state.episode.id].append(state.episode)
        for *earlier, final in by_id.values():
            changes = [*(each.origin for each in earlier), *final.suspects[:CHARTS_PER_INCIDENT]]
            shown = {(final.id, each.series, each.channel): each for each in changes}
            charts = charts_of([*shown.values()], group.read, final, self._end)
            self._findings.charts.update(zip(shown, charts, strict=True))
