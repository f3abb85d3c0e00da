"""The `[incidents]` table of the configuration file."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field, StringConstraints

from shiftwatch._interface.incidents import GROUP_WAIT_SECONDS
from shiftwatch_service.config.durations import Duration
from shiftwatch_service.config.tables import ONE_OR_MANY, Table

_Span = Annotated[Duration, Field(le=timedelta(days=30))]
_LabelName = Annotated[str, StringConstraints(min_length=1)]


class IncidentsConfig(Table):
    """Every key is described in docs/incidents.md."""

    group_by: Annotated[tuple[_LabelName, ...], ONE_OR_MANY] | None = None
    min_severity: float = Field(default=1, gt=0, allow_inf_nan=False)
    group_wait: Annotated[Duration, Field(le=timedelta(minutes=10))] = timedelta(
        seconds=GROUP_WAIT_SECONDS
    )
    resolve_after: _Span | None = None
    settle_after: _Span | None = None
    max_kept: int = Field(default=2_000, ge=1)
