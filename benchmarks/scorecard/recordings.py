"""Read the recordings of whole systems. docs/accuracy.md names their sources."""

import csv
import gzip
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.detector.streams import Series
from shiftwatch_service.ingest.batches import Kind
from shiftwatch_service.protocols.samples import kind_by_name

# The sets that hold counters as they were read, and a file of the faults that were caused.
_SCRAPED = ("host", "shop")
_FIRST_ROW_OF_ASD = 8_640


class Label(NamedTuple):
    """A fault, in Unix seconds, and all that its source says of it."""

    start: float
    end: float
    details: dict[str, Any]


@dataclass(frozen=True)
class Recording:
    name: str
    times: Series
    series: dict[str, Series]
    counters: list[str]
    labels: list[Label]
    first_scored: float

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.times)))


def paths_of(folder: Path, name: str) -> list[Path]:
    if not (paths := sorted((folder / "fleet" / name).glob("*.csv.gz"))):
        raise SystemExit(f"No gzipped CSV files in {folder / 'fleet' / name}")
    return paths


def read_columns(path: Path) -> tuple[Series, dict[str, Series]]:
    with gzip.open(path, "rt") as file:
        names = next(csv.reader(file))[1:]
        times, *columns = np.loadtxt(file, delimiter=",", converters=_number, unpack=True)
    return times, dict(zip(names, columns, strict=True))


def load(path: Path) -> Recording:
    times, series = read_columns(path)
    own_set = path.parent.name
    # These two are scored on their sources' test parts.
    first = {"asd": _FIRST_ROW_OF_ASD, "smd": len(times) // 2}.get(own_set, 0)
    counters = [
        name
        for name in series
        if own_set in _SCRAPED and kind_by_name(name.partition("{")[0]) is Kind.COUNTER
    ]
    name = path.name.removesuffix(".csv.gz")
    return Recording(name, times, series, counters, _labels(path), times[first])


def _labels(path: Path) -> list[Label]:
    if path.parent.name in _SCRAPED:
        rows = json.loads(path.with_name("faults.json").read_text())
    else:
        listed = csv.DictReader(path.with_name("labels.csv").read_text().splitlines())
        rows = [row for row in listed if row["file"] == path.name]
    labels = [Label(float(row["start"]), float(row.get("end", "inf")), row) for row in rows]
    return sorted(labels, key=lambda label: label.start)


def _number(cell: str) -> float:
    return float(cell or "nan")
