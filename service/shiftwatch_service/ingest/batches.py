"""What every protocol hands to ingestion, and what it gets back."""

import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self, TypeAlias
from zlib import crc32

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


@dataclass(frozen=True)
class Template:
    """The settings and labels that a stream gets if a batch finds that it does not exist.

    Attributes:
        tuning: Values of `TUNABLE_SETTINGS` that an existing stream takes too, once, whenever they
            differ from the last that came with a batch.
        configuration: What an existing stream must take, or else refuse the batch.
        replica: Which of a sender's replicas the batch is from, if it has several.
        step: For a join, the nanoseconds within which its members' times count as equal.
        units, is_histogram, stale_after: As in `Definition`. None leaves the last as it is.
    """

    settings: sw.Settings
    labels: Mapping[str, str] = field(default_factory=dict)
    tuning: Mapping[str, Any] = field(default_factory=dict)
    configuration: Configuration | None = None
    replica: str = ""
    units: tuple[str, ...] = ()
    stale_after: float | None = None
    is_histogram: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.tuning.get("holidays"), list):  # as JSON and MessagePack give a tuple
            object.__setattr__(self, "tuning", {**self.tuning, "holidays": self.settings.holidays})

    @cached_property
    def digest(self) -> int:
        """A hash of all but its labels, which a stream's id stands for. See `replica_in`."""
        details = self.units, self.stale_after, self.is_histogram, self.step
        return _digest(self.settings, tuple(sorted(self.tuning.items())), self.replica, details)


@lru_cache(maxsize=16_384)
def _digest(settings: sw.Settings, tuning: object, replica: str, details: object) -> int:
    rest = crc32(repr((settings, tuning, details)).encode())
    return (rest >> 1 | 1) << 32 | replica_hash(replica)


@lru_cache(maxsize=4096)
def shared_settings(**settings: Any) -> sw.Settings:
    """The many streams of one metric have their settings checked and held once."""
    return sw.Settings(**settings)


def replica_hash(replica: str) -> int:
    """0 stands for none."""
    return crc32(replica.encode()) | 1 if replica else 0


def replica_in(digest: int) -> int:
    return digest & 0xFFFF_FFFF


def is_from_template(digest: int) -> bool:
    """Whether a head's digest holds a template's, in which this bit is always set."""
    return bool(digest >> 32 & 1)


class Kind(StrEnum):
    """How the values of a series become the number that is watched."""

    GAUGE = "gauge"  # as they are
    COUNTER = "counter"  # their increase per second
    MEAN = "mean"  # they are `Totals`: the increase of the sum over that of the count
    HISTOGRAM = "histogram"  # they are all its buckets: the quantiles of their increase


class Source(NamedTuple):
    """A series that feeds a channel of a join or, with its upper `bound`, a classic histogram.

    Attributes:
        id: Tells the series from any other, but not from its replicas or its histogram's buckets.
    """

    channel: int
    id: str
    kind: Kind
    replica: str = ""
    is_delta: bool = False
    bound: str = ""


# A series, a time, a value or None, and a start time or 0. Those of one series are in order.
MemberSample: TypeAlias = tuple[Source, int, Any, int]


class Members(NamedTuple):
    """What a request brings a join.

    Attributes:
        deadline: The Unix time until which their rows wait. With no samples, the rows that are due
            by then go on.
    """

    samples: list[MemberSample]
    deadline: float


@dataclass(slots=True)
class Batch:
    """Points for one stream, oldest first. Every protocol is decoded to this.

    Attributes:
        rows: The points as they are stored; see `encode_points`. NaN and infinities are missing.
        template: For a new stream. Without one, it gets default settings and no labels.
        offset: The index in the stream of the first point, if the sender counts.
        has_own_times: False if the points bear the server's time, which cannot show a duplicate.
        starts: For sums, when each point's period began, in Unix nanoseconds; see gaps.py.
        digest: That of the template. It can stand in for one that the stream has taken up.
        members: In place of rows, the samples that a join is to make rows of.
    """

    stream: str
    rows: bytes
    template: Template | None = None
    dim: int = 1
    offset: int | None = None
    has_own_times: bool = True
    starts: Sequence[int] | None = None
    digest: int = 0
    members: Members | None = None

    def __post_init__(self) -> None:
        if self.template:
            self.digest = self.template.digest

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
        if self.members:
            return len(self.members.samples)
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
        next_offset: Where the stream stands after it.
        skipped: The numbers of points that are neither accepted nor duplicates, by reason.
        created: Whether the stream did not exist before.
        unused: The samples of a join's members that are in no row: why, and the row's time.
    """

    accepted: int = 0
    missing: int = 0
    next_offset: int = 0
    duplicates: int = 0
    skipped: Mapping[Skipped, int] | None = None
    events: Sequence[Event] = ()
    created: bool = False
    unused: Sequence[tuple[str, int]] = ()


Outcome: TypeAlias = Receipt | Problem
