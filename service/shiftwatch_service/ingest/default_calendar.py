"""The installation's time zone and holidays, for each stream whose template names no others.

A stream's owner adds them, so they reach streams of every kind and never travel with a batch.
"""

from dataclasses import replace
from zlib import crc32

from shiftwatch._interface.detection import stored_settings
from shiftwatch_service.ingest.batches import Template, shared_settings


class DefaultCalendar:
    """A stream's head holds the XOR of `digest` and its template's, so it shows a change of either.

    Attributes:
        digest: 0 if neither key is set. It leaves the low 33 bits of a template's as they are.
    """

    def __init__(self, timezone: str | None, holidays: tuple[str, ...] | None) -> None:
        given = {"timezone": timezone, "holidays": holidays}
        self._values = {name: value for name, value in given.items() if value}
        self.digest = (crc32(repr(given).encode()) >> 2 | 1) << 33 if self._values else 0

    def added_to(self, template: Template) -> Template:
        if not self._values:
            return template
        own = template.configuration.settings if template.configuration else template.tuning
        added = {name: value for name, value in self._values.items() if name not in own}
        settings = shared_settings(**stored_settings(template.settings) | added)
        return replace(template, settings=settings, tuning={**self._values, **template.tuning})
