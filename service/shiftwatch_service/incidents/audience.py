"""Who wants to hear of what, as things stand in one round."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from shiftwatch._interface.incidents import Evidence, Limit
from shiftwatch_service.config.filters import EventFilter
from shiftwatch_service.incidents.evidence import whole_event
from shiftwatch_service.store.mutes import Mute, is_muted


@dataclass(frozen=True)
class Audience:
    """The mutes, and by name the filters of the sinks that are sent incidents.

    Attributes:
        limits: By a group's key, those that feedback has set.
        feedback_revision: As in `EngineState`, of the feedback that they come from.
    """

    mutes: Sequence[Mute]
    filters: Mapping[str, EventFilter]
    now: float
    limits: Mapping[str, Mapping[str, Limit]] = field(default_factory=dict)
    feedback_revision: str = ""

    @cached_property
    def digest(self) -> str:
        """When it changes, every open incident is looked at again."""
        in_force = sorted(each.id for each in self.mutes if each.covers(self.now))
        filters = sorted((name, each.model_dump_json()) for name, each in self.filters.items())
        text = repr((in_force, filters, self.feedback_revision))
        return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()

    def is_muted(self, change: Evidence) -> bool:
        return bool(self.mutes and change.event) and is_muted(self.mutes, change.event, self.now)

    def origins(self, changes: Iterable[Evidence]) -> dict[str, dict[str, str]]:
        """By sink, the labels of the first change that is not muted and that its filter passes."""
        origins: dict[str, dict[str, str]] = {}
        for change in changes:
            if len(origins) == len(self.filters):
                break
            if change.event and not self.is_muted(change):
                event = whole_event(change.event)
                passed = (
                    name for name, conditions in self.filters.items() if conditions.accepts(event)
                )
                origins = dict.fromkeys(passed, event["labels"]) | origins
        return origins
