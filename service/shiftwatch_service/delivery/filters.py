"""Choose which events a sink receives."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from shiftwatch_service.protocols.samples import NAME_LABEL
from shiftwatch_service.protocols.selectors import Selector


class EventFilter(BaseModel):
    """Conditions that must all hold. A selector's name is the metric's, or else the stream's id."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    match: Annotated[Selector, PlainValidator(Selector.parse)] | None = None
    kinds: tuple[Literal["level", "spread", "shape", "correlation", "trend"], ...] = ()
    direction: Literal["up", "down"] | None = None
    min_effect: float = Field(default=0, ge=0)

    def accepts(self, event: Mapping[str, Any]) -> bool:
        labels = {NAME_LABEL: event["stream"], **event["labels"]}
        return (
            abs(event["effect"]) >= self.min_effect
            and (not self.kinds or event["kind"] in self.kinds)
            and self.direction in (None, event["direction"])
            and (self.match is None or self.match.matches(labels))
        )
