"""What the messages about an incident have in common."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from shiftwatch._interface.wording import clock_time, unit_of
from shiftwatch_service.incidents.record import MANUAL

_SUSPECTS_LISTED = 5


def is_notice(message: Mapping[str, Any]) -> bool:
    """Whether something in a sink's backlog is about an incident, and not an event."""
    return "incident" in message


def incident_page(public_url: str, incident: Mapping[str, Any]) -> str:
    return f"{public_url.rstrip('/')}/#/incidents/{incident['id']}"


def other_suspects(incident: Mapping[str, Any]) -> list[str]:
    """A line for each of the next few series after the origin. The place is said if it differs."""
    texts = [change["description"] for change in incident["changes"]]
    place, has_place, _ = incident["summary"].partition(": ")
    shown = texts[1 : 1 + _SUSPECTS_LISTED]
    lines = [text.removeprefix(f"{place}: ") if has_place else text for text in shown]
    rest = incident["series_count"] - 1 - len(lines)
    return [*lines, f"and {rest:,} more"] if lines and rest > 0 else lines


def outcome(incident: Mapping[str, Any]) -> str:
    """``Back to normal at 15:58 UTC, after 8 min``"""
    start, end = (datetime.fromisoformat(incident[name]) for name in ("start_time", "end_time"))
    moment = clock_time(end.timestamp())
    length = unit_of("seconds").text(max((end - start).total_seconds(), 1), digits=2)
    if incident["resolution"] == "returned":
        state = "Reporting again" if incident["stale"] else "Back to normal"
        return f"{state} at {moment}, after {length}"
    if incident["resolution"] == MANUAL:
        return f"Resolved by {incident['resolved_by'] or 'hand'} at {moment}, after {length}"
    if incident["resolution"] == "settled":
        return f"It has not returned. The new level has held for {length}, and now counts as normal"
    return "It has not returned. Its series no longer report"
