"""The order in which a replay reads, so that it can soon let go of each group's points."""

from dataclasses import dataclass, field

from shiftwatch._interface.workloads import WORKLOAD_LABEL, signals_of
from shiftwatch_service.backfill.listing import Labels
from shiftwatch_service.backfill.run import Backfill, Plan
from shiftwatch_service.incidents.grouping import group_key, group_labels
from shiftwatch_service.ingest.naming import MERGER_PREFIX, merger_id


@dataclass(slots=True)
class WorkloadPlan:
    """The part of a plan that is judged by one workload's signals.

    Attributes:
        merger: The key that its signals have in a plan, if it has any.
        plan: With the signals first.
        groups: The keys of its streams' groups.
        signal_labels: All that its signals may get. Only merging them tells which they do.
    """

    merger: str
    labels: Labels
    plan: dict[str, list[Labels]] = field(default_factory=dict)
    groups: set[str] = field(default_factory=set)
    signal_labels: set[tuple[str, str]] = field(default_factory=set)

    def may_feed(self, key: str, group: Labels) -> bool:
        """Whether any of its series may be of the group with this key and these labels."""
        has_signals = bool(self.signal_labels)
        return key in self.groups or (has_signals and self.signal_labels.issuperset(group.items()))


def by_workload(backfill: Backfill, plan: Plan) -> list[WorkloadPlan]:
    """A rule's sum over several workloads goes with the series that name none."""
    group_by = backfill.target.routing.incidents.group_by
    workloads: dict[str, WorkloadPlan] = {}

    def workload_with(labels: Labels) -> WorkloadPlan:
        merger = merger_id(labels)
        return workloads.setdefault(merger, WorkloadPlan(merger, labels))

    for stream, labels in backfill.streams_to_teach(plan).items():
        workload = workload_with(signals_of(labels))
        workload.plan[stream] = plan[stream]
        workload.groups.add(group_key(group_labels(stream, labels, group_by)))
    for key in (each for each in plan if each.startswith(MERGER_PREFIX)):
        series = [backfill.relabeling.apply(each) for each in plan[key]]
        fed = {merger_id(labels): labels for labels in map(signals_of, series)}
        workload = workload_with(fed.get(key) or (fed.popitem()[1] if len(fed) == 1 else {}))
        own = {key: plan[key]}
        workload.plan = own | workload.plan if key == workload.merger else workload.plan | own
        workload.signal_labels.update(workload.labels.items(), *(each.items() for each in series))

    def rank(workload: WorkloadPlan) -> tuple[object, ...]:
        """Hosts come after services, whose signals judge the `up` of their addresses."""
        first = backfill.relabeling.apply(next(iter(workload.plan.values()))[0])
        group = [first.get(name, "") for name in group_by or ()]
        return bool(workload.labels), group, WORKLOAD_LABEL not in workload.labels

    return sorted(workloads.values(), key=rank)
