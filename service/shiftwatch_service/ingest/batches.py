"""What every protocol hands to ingestion, and what it gets back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shiftwatch as sw

STREAM_ID = re.compile(r"[A-Za-z0-9_.:-]{1,200}")
MAX_LABELS = 128
MAX_LABEL_CHARACTERS = 16_384  # names and values together

Event = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Template:
    """The settings and labels that a stream gets if a batch finds that it does not exist.

    Attributes:
        tuning: Values of `arl` or `min_effect` that an existing stream takes too, once, whenever
            they differ from the last that came with a batch.
    """

    settings: sw.Settings
    labels: Mapping[str, str] = field(default_factory=dict)
    tuning: Mapping[str, float] = field(default_factory=dict)


@dataclass(slots=True)
class Batch:
    """Points for one stream, oldest first.

    Attributes:
        values: C-contiguous, shape (n, d). NaN and infinities are missing values.
        timestamps: `datetime64[ns]`, shape (n,), or None for the server's time.
        offset: The index in the stream of the first point, if the sender counts.
        template: For a new stream. Without one, it gets default settings and no labels.
    """

    stream: str
    values: NDArray[np.float64]
    timestamps: NDArray[np.datetime64] | None = None
    offset: int | None = None
    template: Template | None = None


@dataclass(slots=True)
class Scrape:
    """One value for each of many distinct streams, as columns. It stands for a batch for each.

    Attributes:
        values: Shape (n, 1).
        timestamps: `datetime64[ns]`, shape (n,).
    """

    streams: Sequence[str]
    templates: Sequence[Template]
    values: NDArray[np.float64]
    timestamps: NDArray[np.datetime64]

    def part(self, first: int, count: int) -> "Scrape":
        rows = slice(first, first + count)
        return Scrape(
            self.streams[rows], self.templates[rows], self.values[rows], self.timestamps[rows]
        )

    def batch(self, position: int) -> Batch:
        row, template = slice(position, position + 1), self.templates[position]
        return Batch(self.streams[position], self.values[row], self.timestamps[row], None, template)


@dataclass(slots=True)
class Receipt:
    """What became of a batch that was committed."""

    accepted: int
    duplicates: int
    missing: int
    next_offset: int
    events: Sequence[Event] = ()
