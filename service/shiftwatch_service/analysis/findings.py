"""Runs the detector, or the offline search, on the series of a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import shiftwatch as sw
from shiftwatch._interface.detection import finish_series
from shiftwatch._interface.offline import MIN_ALPHA, MIN_POINTS, level_of_each
from shiftwatch_service.reader import Series

_OFFLINE_SETTINGS = ("alpha", "min_effect", "min_change")
_OFFLINE_ALPHA = 0.01


class SettingError(ValueError):
    """A setting is bad, or does not suit the file. The message names it as a command's option."""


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


def find_changes(
    parts: Sequence[Series],
    given: dict[str, Any],
    *,
    offline: bool,
    has_repeats_option: bool,
    advance: Callable[[int], None],
    block_points: int | None = None,
) -> list[Findings]:
    """The changes of each series: point by point as the service would, or with it whole.

    Args:
        given: The detector's settings that the user gave.
        advance: Called with the number of points done, after each block of them.
    """
    if has_repeats_option and not offline:
        raise SettingError("--repeats applies only to --offline")
    limits = _offline_limits(parts, given) if offline else {}
    found, done = [], 0

    def advance_by(points: int) -> None:
        advance(done + points)

    for series in parts:
        if offline:
            found.append(_search(series, **limits))
        else:
            found.append(_watch(series, given, advance_by, block_points))
        done += len(series)
        advance(done)
    return found


def load_detector() -> None:
    """Load the compiled detector, or compile it, which the first point would otherwise do."""
    sw.Detector().update(0)


def settings_for(series: Series, given: dict[str, Any]) -> dict[str, Any]:
    """Add the series' channels to the user's settings, and check them."""
    for name in ("window", "alpha"):
        if name in given and given.get("method") != "gpw":
            raise SettingError(f"--{name} applies only to --method gpw")
    settings = {"dim": len(series.channels), "channels": series.channels, **given}
    try:
        sw.Settings(**settings)
    except sw.InputError as error:
        if error.field == "dim":
            raise SettingError(
                f"the number of columns {error.reason}: choose some with --columns, "
                "or watch each by itself with detect --each"
            ) from None
        raise SettingError(f"--{error.field.replace('_', '-')} {error.reason}") from None
    is_duration = isinstance(given.get("season"), str) and given["season"] != "off"
    if is_duration and series.block(0, 1).times is None:
        raise SettingError(f"--season {given['season']} needs a time column: give it in points")
    if given.get("holidays") and series.block(0, 1).times is None:
        raise SettingError("--holidays needs a time column")
    return settings


def _watch(
    series: Series, given: dict[str, Any], advance: Callable[[int], None], block_points: int | None
) -> Findings:
    detector, changes = sw.Detector(**settings_for(series, given)), []
    while detector.points_needed and detector.count < len(series):
        block = series.block(detector.count, detector.count + detector.points_needed)
        changes += detector.update(block.values, block.times)
    skipped = detector.count + detector.points_needed
    for block in series.blocks(block_points, start=skipped):
        changes += detector.update(block.values, block.times)
        advance(detector.count)
    return Findings(series, changes + finish_series(detector), skipped)


def _offline_limits(parts: Sequence[Series], given: dict[str, Any]) -> dict[str, float]:
    """The series share alpha, so that a quiet file is as often quiet as one of them."""
    for name in given.keys() - _OFFLINE_SETTINGS:
        raise SettingError(f"--{name.replace('_', '-')} does not apply to --offline")
    least = {name: value for name, value in given.items() if name != "alpha"}
    settings_for(parts[0], least)
    if not MIN_ALPHA <= (alpha := given.get("alpha", _OFFLINE_ALPHA)) < 1:
        raise SettingError(f"--alpha must be at least {MIN_ALPHA:g} and below 1, got {alpha}")
    return least | {"alpha": max(level_of_each(alpha, len(parts)), MIN_ALPHA)}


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
