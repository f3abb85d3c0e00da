"""Chatter and planted changes on the metrics of real servers, each column by itself."""

from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from typing import NamedTuple

import numpy as np

import shiftwatch as sw
from benchmarks.detector import datasets
from benchmarks.detector.streams import Series

DAY = 86_400
FIRST_DAY, LAST_DAY = 8, 30  # those that are scored, counted from 1
PLANTED = ("large steps", "half steps", "leaks")
PLACES = 6  # in each column
MARGIN = 10  # points between a planted step and its event's index


class Column(NamedTuple):
    name: str
    times: Series
    values: Series

    @property
    def day(self) -> int:
        """The points in a day."""
        return round(DAY / np.median(np.diff(self.times)))

    @property
    def scored(self) -> range:
        return range((FIRST_DAY - 1) * self.day, len(self.values))


def measure(rng: np.random.Generator, folder: Path, name: str) -> tuple[float, dict[str, float]]:
    """A set's events a series and day, and the share of each planted change that is found."""
    chosen = list(columns(folder, name))
    daily = np.mean([chatter(column) for column in chosen])
    trials = [trial for column in chosen for trial in plant(column, PLACES, rng)]
    return daily, dict(zip(PLANTED, np.mean(trials, axis=0), strict=True))


def columns(folder: Path, name: str) -> Iterator[Column]:
    for server, times, values in datasets.load_fleet(folder, name):
        kept = times < times[0] + LAST_DAY * DAY
        for number in range(values.shape[1]):
            yield Column(f"{server} {number}", times[kept], values[kept, number].copy())


def chatter(column: Column) -> float:
    """Events a day."""
    found = sw.detect(column.values, column.times)
    count = sum(change.detected_index in column.scored for change in found)
    return count * column.day / len(column.scored)


def plant(column: Column, count: int, rng: np.random.Generator) -> Iterator[list[bool]]:
    """For each of some random places, whether each kind of change is found there."""
    span = np.ptp(np.quantile(column.values, [0.05, 0.95]))
    sigma = 1.48 * np.median(np.abs(np.diff(column.values))) / np.sqrt(2)
    leak = np.linspace(0, 2 * span, 2 * column.day)
    places = rng.integers(column.scored.start, column.scored.stop - len(leak), count if span else 0)
    detector = sw.Detector()
    for at in np.sort(places):
        detector.update(column.values[detector.count : at], column.times[detector.count : at])
        steps = np.full(30, max(span, 6 * sigma)), np.full(60, max(span / 2, 4 * sigma))
        found = [
            any(abs(each.index - at) <= MARGIN for each in _new_events(detector, column, step))
            for step in steps
        ]
        events = _new_events(detector, column, leak)
        yield [*found, any((each.kind, each.direction) == ("trend", "up") for each in events)]


def _new_events(detector: sw.Detector, column: Column, added: Series) -> list[sw.ChangePoint]:
    """The events while something is added to the column, less those that it gives by itself."""
    rows = slice(detector.count, detector.count + len(added))
    values, times = column.values[rows], column.times[rows]
    own = {(each.index, each.kind) for each in deepcopy(detector).update(values, times)}
    found = deepcopy(detector).update(values + added, times)
    return [each for each in found if (each.index, each.kind) not in own]
