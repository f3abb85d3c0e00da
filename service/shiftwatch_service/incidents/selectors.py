"""Selectors of the series that an incident is about, for a mute or a search."""

from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.selectors import selector_of
from shiftwatch_service.incidents.feedback import named_labels
from shiftwatch_service.incidents.grouping import PREFIX_LABEL
from shiftwatch_service.incidents.record import Record


def selector_of_places(record: Record, longest: int) -> str:
    """Of its hosts or workloads or, if they are too many, of what they share. It may be empty."""
    prefixes = [each[PREFIX_LABEL] for each in record.groups if PREFIX_LABEL in each]
    if len(prefixes) < len(record.groups):
        own = selector_of(record.groups) if len(record.groups) == record.group_count else ""
    elif len(prefixes) == 1 and all("." in each.series for each in record.suspects):
        own = f"{prefixes[0]}.*"
    else:  # a stream's id has nothing else that is special in a pattern
        own = f'{{{NAME_LABEL}=~"({"|".join(prefixes)})([.].*)?"}}'
    shared = selector_of([record.labels or {}])
    return next((each for each in (own, shared) if 0 < len(each) <= longest), "")


def selector_of_origin(record: Record) -> str:
    return selector_of([named_labels(record.suspects[0])])
