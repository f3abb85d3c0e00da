"""Turn entries of the logs of events and excursions into evidence."""

from collections.abc import Mapping, Sequence
from typing import Any

import orjson

from shiftwatch._interface.incidents import Evidence
from shiftwatch._interface.wording import place_of, with_place
from shiftwatch_service.ingest.detection.descriptions import (
    OUTLOOK,
    channel_position,
    unit_of_channel,
)
from shiftwatch_service.store.catalog import Catalog
from shiftwatch_service.store.damage import UNREADABLE, report_damage
from shiftwatch_service.store.errors import DamagedError, NewerFormatError
from shiftwatch_service.store.events import Entry
from shiftwatch_service.store.records import Definition

_TEXT = "json"


async def evidence_in(entries: Sequence[Entry], catalog: Catalog) -> list[tuple[Evidence, float]]:
    """The changes that can count towards an incident, and the Unix time when each was stored.

    The `event` of each is in the form of `compact_event`.
    """
    events = []
    for entry in entries:
        try:
            event, outlook = orjson.loads(entry.event), orjson.loads(entry.outlook)
            bare = Evidence.from_event(event, outlook, series=entry.stream, text="")
        except UNREADABLE as error:  # it is from before there were checksums
            report_damage("event", str(entry.position), error)
            continue
        if bare and not bare.is_negligible:
            events.append((event | {OUTLOOK: outlook}, entry.position.milliseconds / 1000))
    definitions = await definitions_of(list({event["stream"] for event, _ in events}), catalog)
    found = ((evidence_of(event, definitions.get(event["stream"])), at) for event, at in events)
    return [(each, at) for each, at in found if each]


async def definitions_of(streams: Sequence[str], catalog: Catalog) -> dict[str, Definition]:
    """Of the streams that exist, and are not damaged."""
    definitions = {}
    for stream, stored in (await catalog.field_of_each(streams, "definition")).items():
        try:
            definitions[stream] = Definition.decode(stored)
        except NewerFormatError:
            continue
        except DamagedError as error:  # a worker that next loads the stream starts it afresh
            report_damage("stream", stream, error)
    return definitions


def compact_event(event: Mapping[str, Any]) -> dict[str, Any]:
    """What weighing needs of an event, with the rest as text.

    A group's state has hundreds of events, and is read and written for each one that comes.
    """
    return {
        "stream": event["stream"],
        "labels": event["labels"],
        _TEXT: orjson.dumps(event).decode(),
    }


def whole_event(compact: Mapping[str, Any]) -> Any:
    """The reverse of `compact_event`. A silence has no more, and format 2 kept events whole."""
    return orjson.loads(compact[_TEXT]) if _TEXT in compact else compact


def text_of(event: Mapping[str, Any]) -> str:
    """Its words without its place. Events of format 1 have only a summary."""
    text: str = event.get("description") or event["summary"]
    return text.removeprefix(with_place(place_of(event["labels"]), ""))


def evidence_of(event: Mapping[str, Any], definition: Definition | None) -> Evidence | None:
    """From an event of `as_events`, which has its outlook with it."""
    event, outlook = {name: event[name] for name in event if name != OUTLOOK}, event[OUTLOOK]
    stream, channel, text = event["stream"], event["channels"][0]["name"], text_of(event)
    if definition and definition.is_histogram and "; " in event["summary"]:
        text = text.rpartition("; ")[0]  # an incident's sentence goes on with the time
    fields = {"series": stream, "text": text, "event": compact_event(event)}
    if definition:
        fields |= {
            "channel": channel_position(definition, channel),
            "is_counter": definition.settings["counter"],
            "unit": unit_of_channel(stream, definition, channel),
        }
    return Evidence.from_event(event, outlook, **fields)
