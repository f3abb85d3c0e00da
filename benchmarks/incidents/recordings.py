"""Read the recordings of whole systems, and score the times at which someone would be paged.

- asd, smd: servers with their anomalous spans, from github.com/zhhlee/InterFusion
- sockshop: faults injected into microservices, from github.com/azamikram/rcd
- host: a node-exporter, with the faults that were caused
"""

import csv
import gzip
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.detector.streams import Series

DAY = 86_400
SHORTEST_SPAN, GRACE = 5, 6  # intervals


@dataclass(frozen=True)
class Recording:
    times: Series
    series: dict[str, Series]
    labels: list[dict[str, str]]
    first_scored: float

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.times)))


class Score(NamedTuple):
    f1: float
    caught: int
    spans: int
    pages: int
    daily: float

    def __str__(self) -> str:
        return f"{self.f1:.2f} ({self.caught} of {self.spans}; {self.daily:.2f} a day)"


def load(folder: Path, name: str) -> list[Recording]:
    paths = sorted((folder / "fleet" / name).glob("*.csv.gz"))
    if not paths:
        raise SystemExit(f"No gzipped CSV files in {folder / 'fleet' / name}")
    listing = paths[0].with_name("labels.csv")
    labels = list(csv.DictReader(listing.read_text().splitlines())) if listing.exists() else []
    recordings = []
    for path in paths:
        with gzip.open(path, "rt") as file:
            names = next(csv.reader(file))[1:]
            times, *columns = np.loadtxt(file, delimiter=",", converters=_number, unpack=True)
        own = [label for label in labels if label["file"] == path.name]
        first = times[8_640 if name == "asd" else len(times) // 2]  # the sources' test parts
        recordings.append(Recording(times, dict(zip(names, columns, strict=True)), own, first))
    return recordings


def _number(cell: str) -> float:
    return float(cell or "nan")


def page_score(recordings: Sequence[Recording], pages: Sequence[Sequence[float]]) -> Score:
    """A page from a span's start to `GRACE` after its end catches it. Short spans don't count."""
    caught = spans = counted = days = 0
    for recording, times in zip(recordings, pages, strict=True):
        scored, interval = np.array(times), recording.interval
        scored = scored[scored >= recording.first_scored]
        in_long, in_short = np.zeros((2, len(scored)), bool)
        for label in recording.labels:
            start, end = float(label["start"]), float(label["end"])
            inside = (start <= scored) & (scored <= end + GRACE * interval)
            if end - start >= SHORTEST_SPAN * interval:
                caught, spans, in_long = caught + inside.any(), spans + 1, in_long | inside
            else:
                in_short |= inside
        counted += np.count_nonzero(in_long | ~in_short)
        days += (recording.times[-1] - recording.first_scored) / DAY
    return Score(2 * caught / (spans + counted), caught, spans, counted, counted / days)


def merged(times: Sequence[float], quiet: float) -> list[float]:
    """The first of each run of alarms. A run ends after so many seconds without one."""
    ordered = np.sort(times)
    return ordered[np.diff(ordered, prepend=-np.inf) > quiet].tolist()
