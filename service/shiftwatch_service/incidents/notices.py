"""Decide which sinks hear of an incident, and when: as it opens, gets much worse, and resolves.

A sink joins an incident's recipients when its filter first passes, and stays to the end. Each has
its own sequence of notices, the first of which tells it that the incident has opened.
"""

import hashlib
from collections.abc import Collection, Mapping
from typing import Any

from shiftwatch_service.incidents.audience import Audience
from shiftwatch_service.incidents.record import MANUAL, Record
from shiftwatch_service.incidents.timeline import Action, Entry

OPENED, ESCALATED, RESOLVED = "incident.opened", "incident.escalated", "incident.resolved"
WIDENED = "incident.widened"  # it has new recipients, and is not sent to the others
# This is only for sinks that repeat. It has the sequence of the notice that it acknowledges.
ACKNOWLEDGED = "incident.acknowledged"
PUBLIC_TYPES = (OPENED, ESCALATED, RESOLVED)

_MOST_SERIES_SENT = 20
# An incident that has spread to this many times the groups escalates, but only after so many
# seconds: the hosts of one outage come in over a whole scrape interval.
_GROWTH_TO_ESCALATE, _WIDE_WAIT_SECONDS = 4, 60


def issue_due(
    record: Record, audience: Audience, group_wait: float
) -> tuple[list[dict[str, Any]], float | None]:
    """Issue the notices that are due. Returns them, and when the next is, if there is one."""
    notices: list[dict[str, Any]] = []
    while notice := _next_notice(record, audience, group_wait):
        notice_type, due = notice
        if due > audience.now:
            return notices, due
        notices.append(_issue(record, notice_type, audience))
    return notices, None


def _next_notice(record: Record, audience: Audience, group_wait: float) -> tuple[str, float] | None:
    """The type of the notice that a record calls for, if any, and the time from which it is due."""
    sent = record.notices
    if sent and not record.is_open:
        return None if sent["type"] == RESOLVED else (RESOLVED, sent["at"])
    if sent and record.acknowledged and not sent.get("is_acknowledged"):
        return ACKNOWLEDGED, sent["at"]
    if record.is_muted or record.dismissed_by or record.resolution == MANUAL:
        return None
    if not sent:
        return OPENED, record.created + group_wait
    if _new_sinks(record, audience):
        return WIDENED, sent["at"]
    if record.escalations > sent["escalations"] and record.severity > sent["severity"]:
        # The groups of a wide incident escalate one by one, which must not be a message each.
        is_alone, has_new_lead = record.group_count == 1, len(record.metrics) > sent["metrics"]
        if is_alone or has_new_lead or record.severity >= 1.5 * sent["severity"]:
            return ESCALATED, sent["at"] + (group_wait if is_alone else _WIDE_WAIT_SECONDS)
    if record.group_count >= _GROWTH_TO_ESCALATE * sent["groups"]:
        return ESCALATED, sent["at"] + _WIDE_WAIT_SECONDS
    return None


def _issue(record: Record, notice_type: str, audience: Audience) -> dict[str, Any]:
    """Note that a notice is sent, and return it."""
    sent = record.notices
    sinks: dict[str, dict[str, Any]] = sent.get("sinks", {})
    if notice_type == ACKNOWLEDGED:
        sent["is_acknowledged"] = True
        return _notice(record, notice_type, sinks)
    if notice_type == ESCALATED:
        record.acknowledged = None
    new_sinks = [] if notice_type == RESOLVED else _new_sinks(record, audience)
    new = {"sequence": 0, "first_at": audience.now, "severity": 0, "origins": []}
    sinks |= {name: dict(new) for name in new_sinks}
    # An escalation skips the sinks that have been told of this severity already.
    told_less = [name for name, own in sinks.items() if own["severity"] < record.severity]
    recipients = {WIDENED: new_sinks, ESCALATED: told_less}.get(notice_type, list(sinks))
    origins = record.origins | audience.origins(record.suspects)
    for name in recipients:
        own = sinks[name]
        own["sequence"], own["severity"] = own["sequence"] + 1, record.severity
        if notice_type != RESOLVED:  # each opening and escalation is routed by its origin's labels
            origin = origins.get(name, record.suspects[0].event["labels"])
            own["origins"] = [*own["origins"], origin]
    _add_to_timeline(record, notice_type, recipients, audience.now)
    if notice_type != WIDENED:
        record.notices = {
            "type": notice_type,
            "at": audience.now,
            "sequence": sent.get("sequence", 0) + 1,
            "severity": record.severity,
            "groups": record.group_count,
            "metrics": len(record.metrics),
            "escalations": record.escalations,
            "sinks": sinks,
        }
    return _notice(record, notice_type, recipients)


def last_notice(record: Record) -> dict[str, Any]:
    """The last notice that each sink was sent, with the incident as it now stands."""
    return _notice(record, record.notices["type"], record.notices.get("sinks", ()))


def addressed_to(sink: str, notice: Mapping[str, Any]) -> dict[str, Any] | None:
    """A notice as one sink gets it, with its `sequence`, `first_at` and `origins`, if it does."""
    if (own := notice["sinks"].get(sink)) is None:
        return None
    is_first = own["sequence"] == 1 and notice["type"] != ACKNOWLEDGED
    return {**notice, **own, "type": OPENED if is_first else notice["type"]}


def _add_to_timeline(record: Record, notice_type: str, sinks: list[str], now: float) -> None:
    if notice_type != RESOLVED:
        action = Action.ESCALATED if notice_type == ESCALATED else Action.NOTIFIED
        record.timeline.append(Entry(now, action, text=record.summary, sinks=tuple(sinks)))
    elif record.resolution != MANUAL:
        record.timeline.append(Entry(now, Action.RESOLVED, sinks=tuple(sinks)))


def _new_sinks(record: Record, audience: Audience) -> list[str]:
    return [
        name
        for name, conditions in audience.filters.items()
        if name in record.origins and record.severity >= conditions.min_severity
        if name not in record.notices.get("sinks", ())
    ]


def _notice(record: Record, notice_type: str, recipients: Collection[str]) -> dict[str, Any]:
    sent = record.notices
    identity = f"{record.id} {sent['sequence']} {notice_type}".encode()
    return {
        "id": hashlib.blake2b(identity, digest_size=16).hexdigest(),
        "type": notice_type,
        "sequence": sent["sequence"],
        "sinks": {name: dict(sent["sinks"][name]) for name in recipients},
        "was_acknowledged": any(each.action is Action.ACKNOWLEDGED for each in record.timeline),
        "incident": record.view(_MOST_SERIES_SENT),
    }
