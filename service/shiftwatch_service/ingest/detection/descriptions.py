"""Make events of a stream's changes, each described with its place, its labels and its unit."""

import hashlib
from collections.abc import Iterable

import orjson

import shiftwatch as sw
from shiftwatch._interface import histograms
from shiftwatch._interface.detection import Excursion, outlook_of
from shiftwatch._interface.wording import (
    describe_change,
    describe_series,
    parse_series,
    place_of,
    unit_code,
    unit_of,
    with_place,
)
from shiftwatch_service.config.labels import NAME_LABEL, without_command_lines
from shiftwatch_service.ingest.batches import Event
from shiftwatch_service.store.records import Definition

OUTLOOK = "outlook"
_UNNAMED = "value"  # the library's name for the only channel


def as_events(
    stream: str, definition: Definition, changes: Iterable[sw.ChangePoint]
) -> list[Event]:
    if definition.is_histogram:
        changes = filter(histograms.is_of_distribution, changes)
    return [_event(stream, definition, change) for change in changes]


def _event(stream: str, definition: Definition, change: sw.ChangePoint) -> Event:
    """Its id depends only on the stream and the change, so a resent batch gives the same."""
    origin = f"{stream} {definition.incarnation} {change.index} {change.detected_index}"
    origin += " excursion" if isinstance(change, Excursion) else ""
    event_id = hashlib.blake2b(origin.encode(), digest_size=16).hexdigest()
    labels = without_command_lines(definition.labels)  # an old stream may have them
    event = {"id": event_id, "stream": stream, "labels": labels} | change.to_dict()

    first, *others = (channel.name for channel in change.channels)
    subjects = [subject_of(stream, definition, first), *others[:1]]
    text, unit = describe_change(change, subjects, unit_of_channel(stream, definition, first))
    if definition.is_histogram:
        rest = histograms.other_quantiles(change, unit_of(unit))
        summary, _ = describe_change(change, [histograms.quantile_name(first)], unit)
        event["summary"], text = summary + rest, text + rest
    event["description"] = with_place(place_of(labels), text)
    return event | {OUTLOOK: outlook_of(change)}


def take_apart(event: Event) -> tuple[bytes, bytes]:
    """Remove an event's outlook, which is for incidents alone, and give the JSON of the two."""
    outlook = event.pop(OUTLOOK)
    return orjson.dumps(event), orjson.dumps(outlook)


def subject_of(stream: str, definition: Definition, channel: str = _UNNAMED) -> str:
    """A stream's name, and that of its channel if that adds anything."""
    labels = without_command_lines(definition.labels)
    name, (channel, own_labels) = labels.get(NAME_LABEL, stream), parse_series(channel)
    if definition.is_histogram:
        whole = describe_series(name.removesuffix(histograms.NAME_SUFFIX), labels)
        return whole if channel == _UNNAMED else histograms.subject_of(channel, name, whole)
    if channel != _UNNAMED and channel not in name:
        is_metric = name in channel or bool(own_labels)  # as a join's members may be named
        name = channel if is_metric else f"{name} {channel}"
    return describe_series(name, labels, own_labels)


def unit_of_channel(stream: str, definition: Definition, channel: str) -> str:
    position, is_rate = channel_position(definition, channel), definition.settings["counter"]
    declared = definition.units[position] if position < len(definition.units) else ""
    codes = [
        unit_code(name, declared, is_rate=is_rate)
        for name in (channel, definition.labels.get(NAME_LABEL, stream))
    ]
    # One name cannot give the unit of several channels.
    return max(codes if definition.settings["dim"] == 1 else codes[:1], key=len)


def channel_names(definition: Definition) -> list[str]:
    channels, dim = definition.settings["channels"], definition.settings["dim"]
    return list(channels or ([_UNNAMED] if dim == 1 else [f"channel {n}" for n in range(dim)]))


def channel_position(definition: Definition, channel: str) -> int:
    names = channel_names(definition)
    return names.index(channel) if channel in names else 0
