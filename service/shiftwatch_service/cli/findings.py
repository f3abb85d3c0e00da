"""Runs the detector, or the offline search, on the series of a file."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import shiftwatch as sw
from shiftwatch._offline.segment import MIN_POINTS
from shiftwatch._stats.inputs import MIN_ALPHA
from shiftwatch._stats.pvalues import level_of_each
from shiftwatch_service.cli.failure import CommandError, tell
from shiftwatch_service.cli.files import detector_settings
from shiftwatch_service.cli.options import Given
from shiftwatch_service.cli.progress import progress
from shiftwatch_service.reader import Series

# Loading the compiled detector takes less than this, even on a busy machine.
_SLOW_SECONDS = 4
_OFFLINE_SETTINGS = ("alpha", "min_effect", "min_change")
_OFFLINE_ALPHA = 0.01


@dataclass(frozen=True)
class Findings:
    """The changes of one series.

    Attributes:
        skipped: The number of first points that are not watched, which may be more than it has.
        starts: The first row of each point, where several rows are repeats of one.
    """

    series: Series
    changes: Sequence[sw.ChangePoint]
    skipped: int
    starts: Sequence[int] | None = None

    @property
    def is_too_short(self) -> bool:
        return self.skipped >= len(self.series) and not self.changes

    def latest(self, points: int | None) -> list[sw.ChangePoint]:
        """The changes that begin in the last `points`, or all."""
        starts = self.starts or range(len(self.series))
        first = starts[-points:][0] if points else 0
        return [change for change in self.changes if change.index >= first]


def watch(parts: Sequence[Series], given: Given) -> list[Findings]:
    """As the service would, point by point."""
    settings = [detector_settings(series, given) for series in parts]
    with _if_slow("Note: Compiling the detector. Later runs start at once."):
        first = parts[0].block(0, 1)
        sw.Detector(**settings[0]).update(first.values, first.times)
    found, done = [], 0
    with progress("Detecting", sum(map(len, parts))) as advance:
        for series, own in zip(parts, settings, strict=True):
            detector, changes = sw.Detector(**own), []
            while detector.points_needed and detector.count < len(series):
                block = series.block(detector.count, detector.count + detector.points_needed)
                changes += detector.update(block.values, block.times)
            skipped = detector.count + detector.points_needed
            for block in series.blocks(start=skipped):
                changes += detector.update(block.values, block.times)
                advance(done + detector.count)
            done += len(series)
            found.append(Findings(series, changes, skipped))
    return found


def search(parts: Sequence[Series], given: Given) -> list[Findings]:
    """With each series whole. They share alpha, so that a quiet file is as often quiet as one."""
    for name in given.keys() - _OFFLINE_SETTINGS:
        raise CommandError(f"--{name.replace('_', '-')} does not apply to --offline")
    least = {name: value for name, value in given.items() if name != "alpha"}
    detector_settings(parts[0], least)
    if not MIN_ALPHA <= (alpha := given.get("alpha", _OFFLINE_ALPHA)) < 1:
        raise CommandError(f"--alpha must be at least {MIN_ALPHA:g} and below 1, got {alpha}")
    level = max(level_of_each(alpha, len(parts)), MIN_ALPHA)
    return [_search(series, level, **least) for series in parts]


def _search(series: Series, alpha: float, min_effect: float = 0, min_change: float = 0) -> Findings:
    block = series.block(0, len(series))
    is_known = ~np.isnan(block.values).all(axis=1)
    keys = np.arange(len(series)) if block.repeats is None else block.repeats
    starts = np.sort(np.unique(keys, return_index=True)[1]).tolist()
    if len(np.unique(keys[is_known])) < MIN_POINTS:
        return Findings(series, [], len(series), starts)
    has_repeats = len(starts) < len(series) or series.revision
    changes = sw.segment(
        block.values,
        block.times,
        alpha,
        keys=keys.tolist() if has_repeats else None,
        channels=series.channels,
    )
    large = [each for each in changes if each.effect >= min_effect and _moves(each, min_change)]
    return Findings(series, large, 0, starts)


def _moves(change: sw.ChangePoint, share: float) -> bool:
    old, new = change.channels[0].before, change.channels[0].after
    move = max(abs(new.median - old.median), abs(new.spread - old.spread))
    return move >= share * abs(old.median)


@contextmanager
def _if_slow(message: str) -> Iterator[None]:
    timer = threading.Timer(_SLOW_SECONDS, tell, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
