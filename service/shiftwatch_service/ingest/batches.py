"""What every protocol hands to ingestion, and what it gets back."""

import hashlib
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

import shiftwatch as sw
from shiftwatch_service.errors import Problem
from shiftwatch_service.store.records import SINGLE_ROW, as_table, encode_points, row_size

STREAM_ID = re.compile(r"[A-Za-z0-9_.:-]{1,200}")
MAX_LABELS = 128
MAX_LABEL_CHARACTERS = 16_384  # names and values together

Event = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Configuration:
    """The settings, and perhaps the labels, that a client asks a stream to have."""

    settings: Mapping[str, Any]
    labels: Mapping[str, str] | None


@dataclass(frozen=True, slots=True)
class Template:
    """The settings and labels that a stream gets if a batch finds that it does not exist.

    Attributes:
        tuning: Values of `TUNABLE_SETTINGS` that an existing stream takes too, once, whenever they
            differ from the last that came with a batch.
        configuration: What an existing stream must take, or else refuse the batch.
        replica: Which of a sender's replicas the batch is from, if it has several.
        units, is_histogram, stale_after: As in `Definition`. None leaves the last as it is.
    """

    settings: sw.Settings
    labels: Mapping[str, str] = field(default_factory=dict)
    tuning: Mapping[str, float] = field(default_factory=dict)
    configuration: Configuration | None = None
    replica: str = ""
    units: tuple[str, ...] = ()
    stale_after: float | None = None
    is_histogram: bool = False
    _digest: bytes = field(default=b"", init=False, repr=False, compare=False)

    @property
    def digest(self) -> bytes:
        """Equal for the templates that different workers make of one series."""
        if not self._digest:
            digest = hashlib.blake2b(repr(self).encode(), digest_size=8).digest()
            object.__setattr__(self, "_digest", digest)
        return self._digest


@dataclass(slots=True)
class Batch:
    """Points for one stream, oldest first. Every protocol is decoded to this.

    Attributes:
        rows: The points as they are stored; see `encode_points`. NaN and infinities are missing.
        template: For a new stream. Without one, it gets default settings and no labels.
        offset: The index in the stream of the first point, if the sender counts.
        has_own_times: False if the points bear the server's time, which cannot show a duplicate.
        starts: For sums, when each point's period began, in Unix nanoseconds; see gaps.py.
    """

    stream: str
    rows: bytes
    template: Template | None = None
    dim: int = 1
    offset: int | None = None
    has_own_times: bool = True
    starts: Sequence[int] | None = None

    @classmethod
    def from_arrays(
        cls,
        stream: str,
        values: NDArray[np.float64],
        timestamps: NDArray[np.datetime64] | None = None,
        offset: int | None = None,
        template: Template | None = None,
    ) -> Self:
        """Take values of shape (n, d), and `datetime64[ns]` times or else the server's time."""
        if values.size == 1:  # NumPy would take ten times as long
            moment = time.time_ns() if timestamps is None else timestamps.item()
            rows = SINGLE_ROW.pack(moment, values.item())
        else:
            times = np.array([time.time_ns()], "M8[ns]") if timestamps is None else timestamps
            rows = encode_points(times, values)
        return cls(stream, rows, template, values.shape[1], offset, timestamps is not None)

    @property
    def points(self) -> int:
        return len(self.rows) // row_size(self.dim)

    @property
    def earliest(self) -> int:
        """The least of its times, in nanoseconds."""
        return int(as_table(self.rows, self.dim)[:, 0].min())


class Skipped(StrEnum):
    """Why a point of a batch that was committed is not stored, though the stream lacks it."""

    LATE = "late"
    FUTURE = "future"
    REPLICA = "replica"

    @property
    def detail(self) -> str:
        return {
            "late": "a sample came after a later one of its series; send each series in order",
            "future": "a sample is dated far ahead of its series and of the server's clock",
            "replica": "a sample is from a replica that its stream does not follow",
        }[self]


@dataclass(slots=True)
class Receipt:
    """What a batch adds to its stream.

    Attributes:
        rows: The accepted points.
        next_offset, last_time: Where the stream stands after them.
        skipped: The numbers of points that are neither accepted nor duplicates, by reason.
        excursions: Those in the accepted points. They are for incidents, and are no events.
        created: Whether the stream did not exist before.
    """

    rows: bytes
    accepted: int
    missing: int
    next_offset: int
    last_time: int
    duplicates: int = 0
    skipped: Mapping[Skipped, int] | None = None
    events: Sequence[Event] = ()
    excursions: Sequence[Event] = ()
    created: bool = False


class Retry(Enum):
    """Why a batch needs another attempt. Callers of the engine never see one."""

    CONFLICT = auto()  # another worker wrote to the stream first
    UNVERIFIED = auto()  # the answer rests on cached state, and no commit has confirmed that
    NEEDS_RECENT_TIMES = auto()  # it is out of order, and the stream's last points must tell why
    DEFERRED = auto()  # the stream could not be opened yet


Outcome: TypeAlias = Receipt | Problem
