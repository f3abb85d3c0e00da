"""Read the public data sets, and score events against their labels.

- ripe_rtt: RIPE Atlas round-trip times, labelled by the authors of github.com/WenqinSHAO/rtt
- skab: a water-pump rig with 8 sensors, labelled by the authors of github.com/waico/SKAB
- fleet/asd, fleet/smd: servers with 19 and 38 metrics, from github.com/zhhlee/InterFusion
"""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.detector.streams import Series

MARGINS = {"ripe_rtt": 5, "skab": 30}
LOST_PROBE = 1_000  # ms; the source scores a negative round-trip time as this


@dataclass(frozen=True)
class Recording:
    name: str
    values: Series  # (n, d)
    labels: list[int]


def load(folder: Path, name: str) -> list[Recording]:
    """The scored recordings of one set, which is a folder of CSV files in `folder`."""
    read = {"ripe_rtt": _ripe_rtt, "skab": _skab}[name]
    paths = sorted(path for path in (folder / name).glob("*.csv") if path.stem != "anomaly-free")
    if not paths:
        raise SystemExit(f"No CSV files in {folder / name}")
    return [read(path) for path in paths]


def load_fleet(folder: Path, name: str) -> Iterator[tuple[str, Series, Series]]:
    """Each server's name, Unix times, and values of shape (n, d)."""
    paths = sorted((folder / "fleet" / name).glob("*.csv.gz"))
    if not paths:
        raise SystemExit(f"No gzipped CSV files in {folder / 'fleet' / name}")
    for path in paths:
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        yield path.name.removesuffix(".csv.gz"), table[:, 0], table[:, 1:]


def matches(labels: Sequence[int], events: Sequence[int], margin: int) -> int:
    """Each label claims the nearest unclaimed event within the margin."""
    unclaimed = list(events)
    for label in labels:
        nearest = min(unclaimed, key=lambda event: abs(event - label), default=None)
        if nearest is not None and abs(nearest - label) <= margin:
            unclaimed.remove(nearest)
    return len(events) - len(unclaimed)


def pooled_scores(
    recordings: Sequence[Recording], found: Sequence[Sequence[int]], margin: int
) -> tuple[float, float, float]:
    """F1, precision and recall over all recordings."""
    pairs = zip(recordings, found, strict=True)
    matched = sum(matches(each.labels, events, margin) for each, events in pairs)
    labels, events = sum(len(each.labels) for each in recordings), sum(map(len, found))
    return 2 * matched / (labels + events), matched / max(events, 1), matched / labels


def _columns(path: Path) -> Series:
    """The columns after the time."""
    with path.open(newline="") as file:
        return np.array([row[1:] for row in csv.reader(file, delimiter=";")][1:], dtype=float)


def _ripe_rtt(path: Path) -> Recording:
    times, labels = _columns(path).T
    values = np.where(times < 0, LOST_PROBE, times)[:, np.newaxis]
    return Recording(path.stem, values, np.flatnonzero(labels).tolist())


def _skab(path: Path) -> Recording:
    columns = _columns(path)
    return Recording(path.stem, columns[:, :8], np.flatnonzero(columns[:, -1]).tolist())
