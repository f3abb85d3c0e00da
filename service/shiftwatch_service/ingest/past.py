"""A series as a query API gives it, and a stream's history as it travels to the service."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

import shiftwatch as sw
from shiftwatch._interface.workloads import Rollout
from shiftwatch_service.config.rules import TUNABLE_SETTINGS
from shiftwatch_service.errors import Problem, invalid
from shiftwatch_service.ingest.batches import STREAM_ID, Batch, Template
from shiftwatch_service.store.records import row_size


class PastHistogram(NamedTuple):
    time: int
    total: float
    observations: float
    buckets: list[tuple[float, float, float]]


@dataclass(frozen=True, slots=True)
class PastSeries:
    """Its times are Unix nanoseconds, and rise."""

    labels: Mapping[str, str]
    times: NDArray[np.int64]
    values: NDArray[np.float64]
    histograms: Sequence[PastHistogram] = ()

    def __len__(self) -> int:
        return len(self.times) + len(self.histograms)


class PastSignals(NamedTuple):
    """What a workload's history gives: its signals, packed intervals, deploys and replicas."""

    batches: list[Batch]
    intervals: list[bytes]
    rollouts: list[Rollout]
    replicas: list[dict[str, str]]


class _Header(BaseModel):
    """It has no `stale_after`, or a series that ended long ago would page for its silence."""

    model_config = ConfigDict(extra="forbid", strict=True)

    stream: str = Field(pattern=f"^{STREAM_ID.pattern}$")
    settings: dict[str, Any]
    labels: dict[str, str]
    tuned: list[str] = Field(max_length=10)
    units: list[str] = Field(max_length=64)
    is_histogram: bool


def encode_history(history: Batch, max_bytes: int) -> bytes:
    """A line of JSON, and then as many of the last rows as fit, as they are stored."""
    template = history.template or Template(sw.Settings(dim=history.dim))
    header = {
        "stream": history.stream,
        "settings": asdict(template.settings),
        "labels": template.labels,
        "tuned": list(template.tuning),
        "units": template.units,
        "is_histogram": template.is_histogram,
    }
    line, size = orjson.dumps(header, option=orjson.OPT_APPEND_NEWLINE), row_size(history.dim)
    return line + history.rows[-max((max_bytes - len(line)) // size, 1) * size :]


def decode_history(body: bytes) -> Batch:
    line, _, rows = body.partition(b"\n")
    try:
        header = _Header.model_validate_json(line)
        settings = sw.Settings(**header.settings)
    except sw.InputError as error:
        raise Problem.from_input_error(error) from None
    except (ValidationError, TypeError):
        raise invalid("body", "is not what this release's `shiftwatch backfill` sends") from None
    if len(rows) % row_size(settings.dim):
        raise invalid("rows", "are cut short")
    tuning = {name: getattr(settings, name) for name in TUNABLE_SETTINGS if name in header.tuned}
    template = Template(
        settings, header.labels, tuning, units=tuple(header.units), is_histogram=header.is_histogram
    )
    return Batch(header.stream, rows, template, settings.dim)
