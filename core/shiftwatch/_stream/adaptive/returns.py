"""Notice when a channel goes back to the level that it has just left.

An excursion can be too short or too noisy to serve as a baseline. But the level to return to is
known beforehand, so a few points at it are evidence enough.
"""

import math

import numpy as np

from shiftwatch._stream.adaptive.series import Series
from shiftwatch._stream.adaptive.verdicts import Finding
from shiftwatch._stream.arrays import Record
from shiftwatch._stream.history import quantile
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.report import Account

BAND_POINTS = 128  # the old level is that of this many points before the change
BAND_MARGIN = 0.25  # inter-decile ranges, on each side of the deciles
# The new level must lie this many widths of the band from its middle, or noise would reach it.
CLEAR_DISTANCE = 0.6


def await_return(channel: Record, series: Series, end: int) -> None:
    """Keep the band of a level that ended before the offset `end`, if the channel clearly left."""
    split = int(np.searchsorted(series.offsets, end))
    if series.slope or min(split, len(series) - split) < SHORTEST_RUN:
        return
    before = series.values[:split][-BAND_POINTS:]
    low, high = quantile(before, 0.1), quantile(before, 0.9)
    margin = BAND_MARGIN * (high - low) + series.resolution
    low, high = low - margin, high + margin
    if abs(quantile(series.values[split:], 0.5) - (low + high) / 2) > CLEAR_DISTANCE * (high - low):
        channel["home_low"], channel["home_high"] = low, high


def judge_return(series: Series, channel: Record, run: int, threshold: float) -> Finding | None:
    """Whether the last `run` points, all in the old band, are more than the excursion's noise."""
    start = len(series) - run
    if start < SHORTEST_RUN or series.slope:
        return None
    away = series.values[:start]
    visits = np.count_nonzero((away >= channel["home_low"]) & (away <= channel["home_high"]))
    evidence = -run * math.log((visits + 0.5) / (start + 1))
    if evidence < threshold:
        return None
    # The points just before the run may have missed the band narrowly.
    old, new = quantile(away, 0.5), quantile(series.values[start:], 0.5)
    earlier = away[SHORTEST_RUN:][::-1][:SHORTEST_RUN]
    start -= int(np.cumsum([0, *(np.abs(earlier - old) - np.abs(earlier - new))]).argmax())
    return Finding("level", start, evidence / threshold, new - old)


def is_return(channel: Record, account: Account) -> bool:
    """Whether a change, however it was found, ends at the level that the last one left."""
    level = account.main.after.median
    return account.kind == "level" and bool(channel["home_low"] <= level <= channel["home_high"])
