"""Following the notices of incidents as they are issued."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from shiftwatch_service.incidents.notices import PUBLIC_TYPES
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.incidents import IncidentStore

_POLL_SECONDS = 0.5  # as long as a round of the engine
_POLLS_BETWEEN_HEARTBEATS = 20
_PUBLIC_FIELDS = ("type", "sequence", "incident")


async def follow_notices(
    store: IncidentStore, after: str, stopping: asyncio.Event
) -> AsyncIterator[list[tuple[str, dict[str, Any]]]]:
    """Yield pages of cursors and notices, and now and then an empty one, until the worker stops."""
    idle = 0
    while not stopping.is_set():
        page: list[tuple[str, dict[str, Any]]] = []
        with suppress(StoreError):  # the store has logged it
            page = await store.notices_after(after)
        idle = 0 if page else idle + 1
        if idle % _POLLS_BETWEEN_HEARTBEATS == 0:
            yield [
                (at, {name: notice[name] for name in _PUBLIC_FIELDS})
                for at, notice in page
                if notice and notice["type"] in PUBLIC_TYPES
            ]
        if page:
            after = page[-1][0]
        else:
            await asyncio.sleep(_POLL_SECONDS)
