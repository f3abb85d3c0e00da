"""What the pages of streams ask for. These routes change with the pages, and are not public."""

import asyncio
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Response

from shiftwatch_service.api import schemas
from shiftwatch_service.api.dashboard_scope import PageScope, Text
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.stream_views import describe_each, names_of
from shiftwatch_service.errors import no_such_stream
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.catalog import Catalog
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import decode_points
from shiftwatch_service.workloads.views import Views

_PAGE = 50
_SPARKLINE_SPAN, _SPARKLINE_POINTS = 1000, 125
_DAY = 86_400


def create_router(catalog: Catalog, store: Streams, workloads: Views) -> APIRouter:
    router = APIRouter(prefix="/dashboard", include_in_schema=False)

    @router.get("/streams")
    async def streams(
        scope: PageScope,
        after: Text = "",
        ids: Annotated[tuple[str, ...], Query(alias="id", max_length=_PAGE)] = (),
    ) -> Response:
        """Those with these ids, or else the next that match in the order of their ids."""
        found, following = list(ids), None
        if not ids:
            words, accepts = scope.search.certain_words, scope.search.matches
            found, following = await catalog.search(words, (), after, _PAGE, accepts)
        overviews = await store.overviews(found)
        lines = await asyncio.gather(*(_sparkline(store, each.stream) for each in overviews))
        views = zip(await describe_each(store, overviews), overviews, lines, strict=True)
        rows = [view | names_of(overview) | {"points": line} for view, overview, line in views]
        return json_reply({"streams": rows, "next": following})

    @router.get("/streams/{id}")
    async def memory(stream: schemas.StreamId) -> Response:
        """A stream's names, and for each channel its long memory and its pattern."""
        if not (overviews := await store.overviews([stream])):
            raise no_such_stream(stream)
        channels = []
        for each in await store.recollections(stream):
            times, means = each.means()
            pattern = each.pattern(times[0] - _DAY, times[-1] + _DAY) if len(times) else None
            channels.append({"times": times, "means": means, "pattern": pattern})
        [view] = await describe_each(store, overviews)
        deploys = (await workloads.deploys_of({stream: view["labels"]}))[stream]
        return json_reply(names_of(overviews[0]) | {"channels": channels, "deploys": deploys})

    return router


async def _sparkline(store: Streams, stream: str) -> dict[str, Any] | None:
    """Evenly spaced points of its first channel, which end with the last."""
    with suppress(DamagedError):
        if found := await store.recent(stream, 0, _SPARKLINE_SPAN):
            (head, rows), definition = found
            stamps, values = decode_points(rows, head.dim)
            known = np.flatnonzero(np.isfinite(values[:, 0]))
            times = stamps.view(np.int64) / 1e9
            if definition.settings["counter"] and not np.diff(times).all():
                # Its rate may be for a point, which only points in a row can tell.
                chosen = np.arange(len(times))[-_SPARKLINE_POINTS:]
            else:
                chosen = known[:: -max(len(known) // _SPARKLINE_POINTS, 1)][::-1]
            return {"times": times[chosen], "values": values[chosen, 0]}
    return None
