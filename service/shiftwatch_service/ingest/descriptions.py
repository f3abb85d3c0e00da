"""Describe a stream's change for a person: with its place, its telling labels and its unit."""

import shiftwatch as sw
from shiftwatch._incidents.words import describe_change, with_place
from shiftwatch._wording.series import parse_series, place_labels, place_name, subject
from shiftwatch._wording.units import unit_code
from shiftwatch_service.config.labels import NAME_LABEL, without_command_lines
from shiftwatch_service.store.records import Definition

_UNNAMED = "value"  # the library's name for the only channel


def describe(stream: str, definition: Definition, change: sw.ChangePoint) -> str:
    """``web-3: TCP connections rose from 18 to 4,010``"""
    first, *others = (channel.name for channel in change.channels)
    subjects = [subject_of(stream, definition, first), *others[:1]]
    text, _ = describe_change(change, subjects, unit_of_channel(stream, definition, first))
    return with_place(place_name(place_labels(definition.labels)), text)


def subject_of(stream: str, definition: Definition, channel: str = _UNNAMED) -> str:
    """A stream's name, and that of its channel if that adds anything."""
    labels = without_command_lines(definition.labels)
    name, (channel, own_labels) = labels.get(NAME_LABEL, stream), parse_series(channel)
    if channel != _UNNAMED and channel not in name:
        is_metric = name in channel or bool(own_labels)  # as a join's members may be named
        name = channel if is_metric else f"{name} {channel}"
    return subject(name, {**labels, **own_labels}, place_labels(labels))


def unit_of_channel(stream: str, definition: Definition, channel: str) -> str:
    position, is_rate = channel_position(definition, channel), definition.settings["counter"]
    declared = definition.units[position] if position < len(definition.units) else ""
    codes = [
        unit_code(name, declared, is_rate=is_rate)
        for name in (channel, definition.labels.get(NAME_LABEL, stream))
    ]
    # One name cannot give the unit of several channels.
    return max(codes if definition.settings["dim"] == 1 else codes[:1], key=len)


def channel_position(definition: Definition, channel: str) -> int:
    settings = definition.settings
    names = settings["channels"] or [f"channel {number}" for number in range(settings["dim"])]
    return list(names).index(channel) if channel in names else 0
