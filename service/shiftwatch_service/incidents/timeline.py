"""What was done about an incident, by people and by the service."""

from datetime import UTC, datetime
from enum import StrEnum

from msgspec import Struct

from shiftwatch._interface.wording import rfc3339
from shiftwatch_service import stored_schema


class Action(StrEnum):
    NOTIFIED = "notified"
    ESCALATED = "escalated"
    ACKNOWLEDGED = "acknowledged"
    NOTED = "noted"
    USEFUL = "useful"
    NOT_USEFUL = "not_useful"
    FEEDBACK_UNDONE = "feedback_undone"
    RESOLVED = "resolved"


class Entry(Struct, frozen=True, rename=stored_schema.TIMELINE_ENTRY):
    """Its time is by our clock.

    Attributes:
        by: The name that a person gave, which may be empty. None for the service.
        sinks: Those that a notification was for.
    """

    time: float
    action: Action
    by: str | None = None
    text: str = ""
    sinks: tuple[str, ...] = ()

    def view(self) -> dict[str, object]:
        fields = {"action": self.action, "by": self.by, "text": self.text, "sinks": self.sinks}
        return {"time": time_text(self.time), **fields}


def time_text(time: float) -> str | None:
    return rfc3339(datetime.fromtimestamp(time, UTC))
