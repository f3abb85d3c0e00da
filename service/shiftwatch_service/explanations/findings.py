"""The parts of an answer, from what the engine recorded: incidents, decisions and events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from shiftwatch._interface.incidents import Harmless
from shiftwatch._interface.wording import clock_time, unix_seconds
from shiftwatch_service.incidents.record import MANUAL, Record
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.decisions import Decision
from shiftwatch_service.store.told import ToldNotices


class Reason(StrEnum):
    """Of several, the first in this order answers the question."""

    PAGED = "paged"
    UNDELIVERED = "undelivered"
    NO_SINK = "no_sink"
    WAITING = "waiting"
    MUTED = "muted"
    NOT_USEFUL = "not_useful"
    BELOW_THRESHOLD = "below_threshold"
    TOO_YOUNG = "too_young"
    ROUTINE = "routine"
    GOOD_NEWS = "good_news"
    HARMLESS = "harmless"
    NO_WEIGHT = "no_weight"
    NO_RECORD = "no_record"
    NO_DATA = "no_data"
    ORDINARY = "ordinary"


@dataclass(frozen=True, slots=True)
class Finding:
    """Something that a stream did, and what came of it.

    Attributes:
        evidence: What it did, in words.
        weight: How much that counted.
        total, threshold: The evidence of its whole group, and how much that needed to page.
    """

    reason: Reason
    time: float
    evidence: str
    explanation: str
    weight: float | None = None
    total: float | None = None
    threshold: float | None = None
    incident: str | None = None


_HARMLESS = {
    Harmless.GOOD_NEWS: "By its name or its rule, a move that way is good news or does no harm.",
    Harmless.NO_HARM: "By its name or its rule, no move of this series does harm.",
    Harmless.FOLLOWS_TRAFFIC: "Its workload's traffic moved enough to explain it.",
    Harmless.JUDGED_IN_SIGNAL: "It is judged as a part of its workload's signals, not by itself.",
    Harmless.PART_OF_DEPLOY: "That is expected while a deploy replaces pods.",
    Harmless.FEW_ERRORS: "There were too few errors among the requests to be sure of harm.",
}


async def of_incident(
    record: Record, stream: str, min_severity: float, database: Database
) -> Finding:
    """A stream that is not among the first hundred has only the incident's own words."""
    own = next((each for each in record.suspects if each.series == stream), None)
    reason, explanation = await outcome_of(record, database)
    total, needed = _figures(record, min_severity)
    return Finding(
        reason,
        own.start if own else record.start,
        own.text if own else record.summary,
        f"{weighing_of(record, min_severity)} {explanation}",
        own.weight if own and not record.is_silence else None,
        total,
        needed,
        record.id,
    )


def _figures(record: Record, min_severity: float) -> tuple[float, float] | tuple[None, None]:
    """Its evidence and what it needed, by the threshold of its first group."""
    if record.threshold is None or record.is_silence:
        return None, None
    return record.severity * record.threshold, min_severity * record.threshold


def weighing_of(record: Record, min_severity: float) -> str:
    if record.is_silence:
        return "A rule's stale_after makes a series that stops an incident."
    total, needed = _figures(record, min_severity)
    series = "this one series" if record.series_count == 1 else f"{record.series_count:,} series"
    if total is None or record.group_count > 1:
        return f"The evidence of {series} came to {record.severity:.1f} times the threshold."
    return f"The evidence of {series} came to {total:.2f}, and its group needed {needed:.2f}."


async def outcome_of(record: Record, database: Database) -> tuple[Reason, str]:
    """Whether an incident paged, and whom. Format 2 did not note what a sink had accepted."""
    if sinks := record.notices.get("sinks"):
        reached = [
            name
            for name, own in sorted(sinks.items())
            if own.get("is_converted")
            or await ToldNotices(database, name).sequence(record.id, own["first_at"])
        ]
        others = ", ".join(sorted(sinks.keys() - reached))
        rest = f"Its notification has not reached {others}." if others else ""
        if not reached:
            return Reason.UNDELIVERED, rest
        moment = clock_time(min(sinks[name]["first_at"] for name in reached))
        return Reason.PAGED, f"It paged {', '.join(reached)} at {moment}. {rest}".rstrip()
    if record.is_announced:
        return Reason.NO_SINK, "It opened an incident, but no sink takes it, so no one was told."
    if record.is_muted:
        return Reason.MUTED, "It opened an incident, which a mute kept from paging."
    if record.dismissed_by:
        return Reason.NOT_USEFUL, 'It did not page, as it is similar to one that was "not useful".'
    if record.is_open or record.resolution != MANUAL:
        return Reason.WAITING, "It is about to page, and is waiting for the rest of the evidence."
    return Reason.WAITING, "It was resolved by hand before it could page."


def of_decision(decision: Decision) -> Finding:
    """For evidence that is part of no incident."""
    weight, total, needed = decision.weight, decision.total, decision.needed
    if decision.outcome in _HARMLESS:
        reason = Reason.GOOD_NEWS if decision.outcome == Harmless.GOOD_NEWS else Reason.HARMLESS
        return Finding(reason, decision.start, decision.text, _HARMLESS[Harmless(decision.outcome)])
    if total is None or needed is None:
        text = "It repeated an incident that had ended, or began apart from its group's evidence."
    elif total < needed:
        others = f", and with the rest of its group {total:.2f}" if total > weight + 0.005 else ""
        text = f"It weighed {weight:.2f}{others}. Its group needed {needed:.2f}."
        text += " A single point counts for little, however far out." * decision.is_lone_point
    else:
        text = "It was part of an incident that is no longer kept."
        return Finding(Reason.NO_RECORD, decision.start, decision.text, text, weight, total, needed)
    is_muted = decision.outcome == Reason.MUTED
    reason, text = (
        (Reason.MUTED, f"It was muted. {text}") if is_muted else (Reason.BELOW_THRESHOLD, text)
    )
    return Finding(reason, decision.start, decision.text, text, weight, total, needed)


def of_event(event: Mapping[str, Any], text: str, *, has_weight: bool) -> Finding:
    """For an event of which there is no decision."""
    reason = Reason.NO_WEIGHT
    if event.get("routine"):
        reason, explanation = Reason.ROUTINE, "It has often made such a change before."
    elif has_weight:
        reason, explanation = Reason.NO_RECORD, "There is no record of how it was weighed."
    elif event["kind"] == "trend":
        explanation = "A trend counts only once it has left the series' range."
    elif event["kind"] in ("shape", "correlation"):
        explanation = f"A change of {event['kind']} does not count."
    else:
        explanation = "It is small beside the series' usual range, or a return to an earlier level."
    return Finding(reason, unix_seconds(event["time"]), text, explanation)


def foremost(findings: Sequence[Finding]) -> Finding:
    order = list(Reason)
    return min(findings, key=lambda each: (order.index(each.reason), -(each.weight or 0)))
