"""Runs the reader on text held in memory."""

import io
from dataclasses import dataclass

import numpy as np

from shiftwatch_service.reader import Options, read_series


@dataclass
class Read:
    values: np.ndarray
    times: np.ndarray | None
    channels: list[str]
    notes: str
    description: str


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    with read_series(io.BytesIO(data), Options(**options)) as series:
        blocks = list(series.blocks(size=777))
        times = np.concatenate([b.times for b in blocks]) if series.time_column else None
        values = np.concatenate([block.values for block in blocks])
        return Read(values, times, series.channels, "\n".join(series.notes), series.describe())
