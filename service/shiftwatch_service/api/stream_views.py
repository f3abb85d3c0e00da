"""Streams as replies show them."""

from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from shiftwatch._wording.series import place_name
from shiftwatch._wording.units import unit_of
from shiftwatch._workloads.places import place_labels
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
        "place": place_name(place_labels(definition.labels)),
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
        unknown = dict.fromkeys(schemas.Stream.model_fields) | counts
        return unknown | {"id": overview.stream, "labels": {}, "status": "damaged"}
    [last_time] = format_timestamps(np.array([head.last_time], "datetime64[ns]"))
    return {
        "id": overview.stream,
        "labels": definition.labels,
        "dim": head.dim,
        "settings": {**DEFAULT_SETTINGS, **definition.settings},  # it may be older than some
        "next_offset": head.next_offset,
        "status": "learning" if head.points_needed else "watching",
        "points_needed": head.points_needed,
        "missing": head.missing,
        "last_time": None if head.last_time == NO_TIME else last_time,
        "last_change": _event(overview.last_change),
    }


def _event(stored: bytes | None) -> Any:
    with suppress(ValueError):  # the next event replaces one that is damaged
        return stored and orjson.loads(stored)
    return None
