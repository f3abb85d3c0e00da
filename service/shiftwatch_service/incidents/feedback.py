"""Feedback as the service keeps it. It outlives its incident."""

from collections import defaultdict

from shiftwatch._interface.incidents import Evidence, Feedback, Limit, limits_from
from shiftwatch_service import stored_schema
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.incidents.grouping import group_key
from shiftwatch_service.store.incidents import IncidentStore, Table

MAX_FEEDBACK = 1000  # past this, the oldest is forgotten


class StoredFeedback(Feedback, kw_only=True, rename=stored_schema.STORED_FEEDBACK):
    """Its id is its incident's, and it applies to that incident's `groups`."""

    groups: list[dict[str, str]]
    summary: str
    time: float
    by: str


async def all_feedback(store: IncidentStore) -> list[StoredFeedback]:
    """Oldest first."""
    found = await store.load(Table.FEEDBACK, await store.names(Table.FEEDBACK), StoredFeedback)
    return sorted(found.values(), key=lambda each: each.time)


async def limits_by_group(store: IncidentStore) -> dict[str, dict[str, Limit]]:
    """By the group's key."""
    of_group = defaultdict(list)
    for each in await all_feedback(store):
        for labels in each.groups:
            of_group[group_key(labels)].append(each)
    return {key: limits_from(own) for key, own in of_group.items()}


def named_labels(change: Evidence) -> dict[str, str]:
    """With the stream's id as its name, if it has no other."""
    return {NAME_LABEL: change.series, **(change.event["labels"] if change.event else {})}
