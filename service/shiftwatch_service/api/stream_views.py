"""Streams as replies show them."""

from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from shiftwatch._interface.detection import min_change_warning
from shiftwatch._interface.wording import SIGNAL_PREFIX, place_of, unit_of
from shiftwatch_service.api import schemas
from shiftwatch_service.api.timestamps import format_timestamps
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.ingest.detection.descriptions import (
    channel_names,
    subject_of,
    unit_of_channel,
)
from shiftwatch_service.ingest.streams import Overview, Streams
from shiftwatch_service.ingest.upkeep.staleness import find_stale
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.packing.heads import Status
from shiftwatch_service.store.records import NO_TIME, Definition

DEFAULT_SETTINGS = schemas.DetectorSettings.model_construct().model_dump()


def names_of(overview: Overview) -> dict[str, Any]:
    """What the dashboard calls a stream, and how it writes each channel's values."""
    stream = overview.stream
    try:
        definition = Definition.decode(overview.definition)
    except DamagedError:
        return {"title": stream, "place": "", "units": []}
    is_scraped = NAME_LABEL in definition.labels
    codes = [unit_of_channel(stream, definition, each) for each in channel_names(definition)]
    return {
        "title": subject_of(stream, definition) if is_scraped else stream,
        "place": place_of(definition.labels),
        "units": list(map(unit_of, codes)),
    }


async def describe_each(store: Streams, overviews: list[Overview]) -> list[dict[str, Any]]:
    stale = await find_stale(store, {each.stream: each.head for each in overviews})
    return [_describe(overview) | {"stale": overview.stream in stale} for overview in overviews]


def _describe(overview: Overview) -> dict[str, Any]:
    head, definition = overview.head, None
    with suppress(DamagedError):
        definition = Definition.decode(overview.definition)
    if definition is None or head.status == Status.DAMAGED:
        counts = dict.fromkeys(["next_offset", "points_needed", "missing"], 0)
        unknown = dict.fromkeys(["dim", "settings", "last_time", "last_change"]) | counts
        return unknown | {"id": overview.stream, "labels": {}, "status": "damaged"}
    [last_time] = format_timestamps(np.array([head.last_time], "datetime64[ns]"))
    settings = {**DEFAULT_SETTINGS, **definition.settings}  # it may be older than some
    view = {
        "id": overview.stream,
        "labels": definition.labels,
        "dim": head.dim,
        "settings": settings,
        "next_offset": head.next_offset,
        "status": "learning" if head.points_needed else "watching",
        "points_needed": head.points_needed,
        "missing": head.missing,
        "last_time": None if head.last_time == NO_TIME else last_time,
        "last_change": _event(overview.last_change),
    }
    # Signals have defaults of their own, and a rule's value is warned of when it is loaded.
    is_signal = definition.labels.get(NAME_LABEL, "").startswith(SIGNAL_PREFIX)
    warning = not is_signal and min_change_warning(settings["min_change"])
    return view | ({"warnings": [warning]} if warning else {})


def _event(stored: bytes | None) -> Any:
    with suppress(ValueError):  # the next event replaces one that is damaged
        return stored and orjson.loads(stored)
    return None
