"""Choose which events a sink receives."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.selectors import MatchKey, any_matches
from shiftwatch_service.config.tables import ONE_OR_MANY, Table

_Kind = Literal["level", "spread", "shape", "correlation", "trend"]


class EventFilter(Table):
    """Conditions that must all hold. A selector's name is the metric's, or else the stream's id."""

    match: MatchKey = ()
    kinds: Annotated[tuple[_Kind, ...], ONE_OR_MANY] = ()
    direction: Literal["up", "down"] | None = None
    min_effect: float = Field(default=0, ge=0, allow_inf_nan=False)

    def accepts(self, event: Mapping[str, Any]) -> bool:
        labels = {NAME_LABEL: event["stream"], **event["labels"]}
        return (
            abs(event["effect"]) >= self.min_effect
            and (not self.kinds or event["kind"] in self.kinds)
            and self.direction in (None, event["direction"])
            and any_matches(self.match, labels)
        )
