"""Names, units and sentences, so that the service words things as the library does."""

from shiftwatch._incidents.words import (
    Extent,
    describe_change,
    describe_incident,
    describe_series,
    with_place,
)
from shiftwatch._stream.events import rfc3339
from shiftwatch._wording.numbers import Unit
from shiftwatch._wording.series import (
    KNOWN_TITLES,
    MEAN_SUFFIX,
    NAME_LABEL,
    SIGNAL_PREFIX,
    parse_series,
    place_name,
    series_text,
)
from shiftwatch._wording.times import clock_time, unix_seconds
from shiftwatch._wording.units import PER_SECOND, unit_code, unit_of
from shiftwatch._workloads.places import place_of

__all__ = [
    # Series in Prometheus's notation, and the names that the library gives to merged ones.
    "NAME_LABEL",
    "parse_series",
    "series_text",
    "SIGNAL_PREFIX",
    "MEAN_SUFFIX",
    "KNOWN_TITLES",
    # Units, which are stored as codes.
    "Unit",
    "unit_code",
    "unit_of",
    "PER_SECOND",
    # Places and times.
    "place_of",
    "place_name",
    "with_place",
    "clock_time",
    "unix_seconds",
    "rfc3339",
    # Sentences.
    "describe_series",
    "describe_change",
    "describe_incident",
    "Extent",
]
