"""Note what became of evidence, so that someone can later ask why it did not page."""

from collections.abc import Iterator, Sequence

from shiftwatch._interface.incidents import Evidence, Policy, Weighing
from shiftwatch_service.store.decisions import Decision


def decision(change: Evidence, outcome: str, *figures: float) -> Decision:
    facts = change.start, change.detected, change.text, change.weight, change.is_lone_point
    return Decision(change.series, *facts, outcome, *figures)


def weighed(
    changes: Sequence[Evidence], weighing: Weighing | None, policy: Policy, *, is_muted: bool
) -> Iterator[Decision]:
    counted = {each.series for each in weighing.changes} if weighing else set()
    figures = (weighing.total, policy.min_severity * weighing.threshold) if weighing else ()
    for each in changes:
        own = figures if each.series in counted else ()
        yield decision(each, "muted" if is_muted else "weighed", *own)
