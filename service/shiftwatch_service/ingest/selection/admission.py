"""The limits on new streams."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from typing import Any

import shiftwatch as sw
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import Problem, invalid, quote
from shiftwatch_service.ingest.batches import (
    MAX_LABEL_CHARACTERS,
    MAX_LABELS,
    STREAM_ID,
    Template,
)
from shiftwatch_service.ingest.dispatch.requests import DEFERRED
from shiftwatch_service.store.streams import StreamStore

STREAM_LIMIT = "stream_limit"


def check_stream_id(stream: object, field: str) -> str:
    if isinstance(stream, str) and STREAM_ID.fullmatch(stream):
        return stream
    reason = f"must be 1 to 200 letters, digits or any of _ . : - (got {quote(stream)})"
    raise invalid(field, reason)


def check_labels(labels: Mapping[str, str]) -> None:
    if len(labels) > MAX_LABELS:
        raise invalid("labels", f"there are {len(labels):,}, and the limit is {MAX_LABELS}")
    if sum(map(len, [*labels, *labels.values()])) > MAX_LABEL_CHARACTERS:
        raise invalid("labels", f"longer than the limit of {MAX_LABEL_CHARACTERS:,} characters")


def check_new_stream(stream: str, template: Template, settings: ServiceSettings) -> None:
    check_stream_id(stream, "id")
    check_labels(template.labels)
    if (dim := template.settings.dim) > settings.max_dimensions:
        raise invalid("dim", f"is {dim}, and the limit is {settings.max_dimensions}")


class StreamQuota:
    """Keeps the number of streams within a limit.

    No script can count across a cluster's partitions, so the count is read before the commit. That
    is exact within a worker; several workers can overshoot by what they create at the same moment.
    """

    def __init__(
        self, store: StreamStore, limit: int, make_room: Callable[[int], Awaitable[int]]
    ) -> None:
        self._store = store
        self._make_room = make_room
        self._limit = limit
        reason = f"the service has its limit of {limit:,} streams; delete one or raise it"
        self._refusal = Problem(422, STREAM_LIMIT, reason, field="id")
        self._begun = 0
        self._ended = 0

    @asynccontextmanager
    async def admit(self, wanted: int) -> AsyncIterator[list[Problem | None]]:
        """Yield, for each stream wanted, None if it may be created within the block, or why not."""
        ended_before_count = self._ended
        free = self._limit - await self._store.count() if wanted else 0
        if free < wanted:
            free = max(0, free + await self._make_room(wanted - free))
        perhaps_uncounted = self._begun - ended_before_count
        room, admitted = min(wanted, free), min(wanted, max(0, free - perhaps_uncounted))
        self._begun += admitted
        try:
            yield [
                *[None] * admitted,
                *[DEFERRED] * (room - admitted),  # they may fit; a later attempt will know
                *[self._refusal] * (wanted - room),
            ]
        finally:
            self._ended += admitted


def settings_from(given: Mapping[str, Any], default_dim: int = 1) -> sw.Settings:
    """Check settings from a request, in which the names of the channels can stand for `dim`."""
    channels = given.get("channels")
    dim = len(channels) if channels and isinstance(channels, list) else default_dim
    return sw.Settings(**{"dim": dim, **given})
