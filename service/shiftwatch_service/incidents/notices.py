"""Decide when sinks hear of an incident: when it opens, gets much worse, and resolves."""

import hashlib
from typing import Any

from shiftwatch_service.incidents.record import Record

OPENED, ESCALATED, RESOLVED = "incident.opened", "incident.escalated", "incident.resolved"

_MOST_SERIES_SENT = 20
_MOST_SUBJECTS = 200
_SENT_FIELDS = ("type", "sequence", "escalated", "labels", "first_at", "subjects")
_SUBJECT_FIELDS = ("stream", "labels", "kind", "direction", "effect")
# An incident that has spread to this many times the groups escalates, but only after so many
# seconds: the hosts of one outage come in over a whole scrape interval.
_SPREAD, _SPREAD_WAIT = 4, 60


def next_notice(record: Record, group_wait: float) -> tuple[str, float] | None:
    """The type of the notice that a record calls for, if any, and the time from which it is due."""
    sent = record.notices
    if not sent:
        return OPENED, record.created + group_wait
    if not record.is_open:
        return None if sent["type"] == RESOLVED else (RESOLVED, sent["at"])
    if record.escalations > sent["escalations"] and record.severity > sent["severity"]:
        # The groups of a wide incident escalate one by one, which must not be a message each.
        is_alone = record.group_count == 1
        if is_alone or record.severity >= 1.5 * sent["severity"]:
            return ESCALATED, sent["at"] + (group_wait if is_alone else _SPREAD_WAIT)
    if record.group_count >= _SPREAD * sent["groups"]:
        return ESCALATED, sent["at"] + _SPREAD_WAIT
    return None


def issue(record: Record, notice_type: str, now: float) -> dict[str, Any]:
    """Note that a notice is sent, and return it."""
    sent = record.notices
    # A sink's filter tests these. They only grow, so whoever heard of the start hears of the end.
    subjects = {each["stream"]: each for each in sent.get("subjects", [])}
    for event in (each.change for each in record.suspects):
        brief = {name: event[name] for name in _SUBJECT_FIELDS if name in event}
        subjects.setdefault(event["stream"], brief)
    record.notices = {
        "type": notice_type,
        "at": now,
        "sequence": sent.get("sequence", 0) + 1,
        "escalated": sent.get("escalated", 0) + (notice_type == ESCALATED),
        "severity": record.severity,
        "groups": record.group_count,
        "escalations": record.escalations,
        "labels": sent.get("labels", record.labels or {}),
        "first_at": sent.get("first_at", now),
        "subjects": list(subjects.values())[:_MOST_SUBJECTS],
    }
    return last_notice(record)


def last_notice(record: Record) -> dict[str, Any]:
    """The last notice that was sent, with the incident as it now stands.

    Its `labels` are those of the first, since an alert is known by them.
    """
    sent = record.notices
    origin = f"{record.id} {sent['sequence']}".encode()
    return {
        "id": hashlib.blake2b(origin, digest_size=16).hexdigest(),
        **{name: sent[name] for name in _SENT_FIELDS},
        "incident": record.view(_MOST_SERIES_SENT),
    }
