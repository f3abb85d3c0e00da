"""All the series of an incident. Its record lists only the first hundred."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from shiftwatch._interface.incidents import Episode, Evidence
from shiftwatch_service.incidents.groups import Link, TrackedGroup


def members_of(episode: Episode, link: Link, tracked: TrackedGroup) -> dict[str, dict[str, Any]]:
    """The documents that an episode adds or replaces, by name. Each has `series` with labels."""
    group = {"group": tracked.group.name, "labels": tracked.labels}
    own = group | {"link": link, "series": _labels(episode.suspects)}
    overflow = {f"{episode.id} {episode.omitted_count}": {"series": _labels(episode.overflow)}}
    return {episode.id: own} | (overflow if episode.overflow else {})


def series_in(members: Mapping[str, Any]) -> list[tuple[str, dict[str, str]]]:
    return [series for each in members.values() for series in each["series"].items()]


def open_links_in(members: Mapping[str, Any], group: str) -> dict[str, Link]:
    """By the episode's id, a copy of what a group's state holds of this incident."""
    return {
        name: msgspec.convert(each["link"], Link)
        for name, each in members.items()
        if each.get("group") == group and each["link"]["resolved_at"] is None
    }


def _labels(changes: Iterable[Evidence]) -> dict[str, dict[str, str]]:
    return {each.series: each.event["labels"] for each in changes if each.event}
