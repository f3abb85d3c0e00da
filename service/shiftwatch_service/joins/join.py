"""A join as its owner keeps it, and its stored form, which is format 1.

That is a definition, and JSON lines to replay. An owner stores one line, of the `state`. Formats 1
and 2 of the store may have others after it: `samples` is what a request brought, and `tick` says
that the clock has reached a time.
"""

import math
import struct
from collections.abc import Iterable
from itertools import repeat
from typing import Any, Self

import shiftwatch as sw
from shiftwatch._interface.detection import pack_holidays, stored_settings, unpack_holidays
from shiftwatch_service.ingest.batches import (
    Batch,
    Kind,
    MemberSample,
    Source,
    Template,
    shared_settings,
)
from shiftwatch_service.joins.alignment import Alignment, Row, Skip
from shiftwatch_service.joins.histogram import Histogram
from shiftwatch_service.store.checksums import dump_checked, load_checked
from shiftwatch_service.store.errors import DamagedError, NewerFormatError

FORMAT = 1


class Join:
    """The values that wait for the rest of their row, or a histogram's totals.

    Attributes:
        used, scheduled: When it last had a request, and when its schedule was last stored.
        due: The deadline in that schedule.
    """

    __slots__ = (
        "_machine",
        "_rows",
        "due",
        "is_defined",
        "scheduled",
        "template",
        "used",
    )

    def __init__(self, template: Template) -> None:
        dim, step = template.settings.dim, template.step
        self._machine = Histogram() if template.is_histogram else Alignment.empty(dim, step)
        self._rows: list[Row] = []
        self.used = self.scheduled = 0.0
        self.due: float | None = None
        self.follow(template)

    def follow(self, template: Template) -> None:
        self.template, self.is_defined = template, False

    def add(
        self, samples: Iterable[MemberSample], deadline: float, failover: int
    ) -> list[tuple[Skip, int]]:
        """Returns why each sample that is in no row is not, and its row's time."""
        skipped = self._machine.add(samples, deadline, failover)
        self._rows += self._machine.release()
        return skipped

    def release_due(self, now: float) -> None:
        self._rows += self._machine.release(now)

    def next_deadline(self) -> float | None:
        return self._machine.next_deadline()

    def take_batch(self, stream: str) -> Batch:
        """The rows that have been released. Without any, the batch creates no stream."""
        rows, self._rows, dim = self._rows, [], self.template.settings.dim
        if not rows:
            return Batch(stream, b"", dim=dim)
        pack = struct.Struct(f"<q{dim}d").pack
        packed = [
            pack(time, *[math.nan if each is None else each for each in row]) for time, row in rows
        ]
        return Batch(stream, b"".join(packed), self.template, dim)

    def encode_definition(self) -> bytes:
        """What an owner needs in order to finish a join, even one that has no rule for it."""
        names = ("labels", "units", "stale_after", "is_histogram", "step")
        return _line(
            settings=pack_holidays(stored_settings(self.template.settings)),
            tuning=pack_holidays(self.template.tuning),
            **{name: getattr(self.template, name) for name in names},
        )

    def encode_state(self) -> bytes:
        return _line(state=self._machine.to_json())

    @classmethod
    def decode(cls, definition: bytes, lines: bytes) -> Self:
        """Raises DamagedError if they cannot be read."""
        try:
            join = cls(_template_of(_parse(definition)))
            for entry in map(_parse, lines.splitlines()):
                if "state" in entry:
                    join._machine.restore(entry["state"])
                elif "tick" in entry:
                    join.release_due(entry["tick"])
                else:
                    join.add(_samples_in(entry), entry["deadline"], entry.get("failover", 0))
        except (DamagedError, ValueError, TypeError, LookupError) as error:
            kind = NewerFormatError if isinstance(error, NewerFormatError) else DamagedError
            raise kind(f"its waiting values cannot be read: {error}") from error
        join.is_defined = True
        return join


def _template_of(defined: dict[str, Any]) -> Template:
    channels = tuple(defined["settings"]["channels"])
    try:
        settings = shared_settings(**unpack_holidays(defined["settings"] | {"channels": channels}))
    except (sw.InputError, TypeError) as error:
        raise NewerFormatError(f"they have unknown settings: {error}") from None
    return Template(
        settings,
        defined["labels"],
        unpack_holidays({**defined["tuning"]}),
        units=tuple(defined.get("units", ())),
        stale_after=defined.get("stale_after"),
        is_histogram=defined.get("is_histogram", False),
        step=defined["step"],
    )


def _samples_in(entry: dict[str, Any]) -> Iterable[MemberSample]:
    """`details` has each series' replica, whether it is a delta, its start times, and any bound."""
    details = entry.get("details") or [("", False, None)] * len(entry["samples"])
    for (channel, series, kind, samples), (replica, is_delta, starts, *bound) in zip(
        entry["samples"], details, strict=True
    ):
        source = Source(channel, series, Kind(kind), replica, is_delta, *bound)
        for (time, value), start in zip(samples, starts or repeat(0), strict=False):
            yield source, time, value, start


def _line(**members: object) -> bytes:
    return dump_checked({"format": FORMAT, **members}, default=tuple) + b"\n"


def _parse(line: bytes) -> dict[str, Any]:
    return load_checked(line.rstrip(), FORMAT)
