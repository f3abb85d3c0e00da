"""The search and the time range with which a page of the dashboard asks."""

from collections.abc import AsyncIterator
from typing import Annotated, Literal

from fastapi import Depends, Query

from shiftwatch_service.api import schemas
from shiftwatch_service.api.fields import MAX_TEXT
from shiftwatch_service.api.times import parse_time
from shiftwatch_service.config.patterns import UndecidedError
from shiftwatch_service.config.search import SeriesSearch
from shiftwatch_service.errors import invalid
from shiftwatch_service.events.activity import Scope

Text = Annotated[str, Query(max_length=MAX_TEXT)]


async def _scope(
    search: Text = "",
    since: schemas.Since = "",
    until: schemas.Until = "",
    kind: Text = "",
    direction: Literal["up", "down", ""] = "",
    min_magnitude: float = 0,
) -> AsyncIterator[Scope]:
    try:
        parsed = SeriesSearch.parse(search)
    except ValueError as error:
        raise invalid("search", str(error)) from None
    span = parse_time("since", since), parse_time("until", until)
    if span[0] is not None and span[1] is not None and span[0] >= span[1]:
        raise invalid("since", "must be before the end of the time range")
    try:
        yield Scope(parsed, *span, kind, direction, min_magnitude)
    except UndecidedError as error:  # from the route that searches with it
        raise invalid("search", str(error)) from None


PageScope = Annotated[Scope, Depends(_scope)]
