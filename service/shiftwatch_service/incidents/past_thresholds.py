"""Merge the thresholds that a backfill has learnt from history into the live groups."""

import time
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import BaseModel, Field, FiniteFloat, TypeAdapter, ValidationError

from shiftwatch._interface.incidents import Threshold
from shiftwatch_service.errors import invalid
from shiftwatch_service.incidents.grouping import group_key
from shiftwatch_service.incidents.state import EngineState, amend, load_groups
from shiftwatch_service.store.incidents import IncidentStore, Table, Update

MAX_PAST_GROUPS = 100

_Count = Annotated[float, Field(ge=0, le=1e12)]


class PastGroup(BaseModel):
    """The counts of a group's `Threshold` at the end of its history."""

    labels: dict[str, str]
    coincidences: _Count
    windows: _Count
    incidents: _Count
    until: FiniteFloat | None

    @classmethod
    def of(cls, labels: dict[str, str], threshold: Threshold) -> Self:
        return cls(
            labels=labels,
            coincidences=threshold.coincidences,
            windows=threshold.windows,
            incidents=threshold.incidents,
            until=threshold.until,
        )

    def threshold(self) -> Threshold:
        return Threshold(self.coincidences, self.windows, self.incidents, self.until)


PAST_GROUPS = TypeAdapter(Annotated[list[PastGroup], Field(max_length=MAX_PAST_GROUPS)])


def decode_past_groups(body: bytes) -> list[PastGroup]:
    try:
        return PAST_GROUPS.validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise invalid(".".join(map(str, first["loc"])) or "body", first["msg"]) from None


async def merge_past_thresholds(store: IncidentStore, groups: Sequence[PastGroup]) -> None:
    by_key = {group_key(each.labels): each for each in groups}
    labels = {key: each.labels for key, each in by_key.items()}

    async def merge(_: EngineState, update: Update) -> None:
        async for key, tracked in load_groups(store, labels):
            tracked.group.threshold.merge(by_key[key].threshold())
            tracked.last_change = update.due[Table.GROUPS, key] = time.time()
            update.put(Table.GROUPS, key, tracked)

    await amend(store, merge)
