"""Look up what a seasonal channel did at the same time in earlier cycles."""

import math

import numpy as np

from shiftwatch._stream.adaptive.examination import Regime
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.contrast import contrast
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.state import SEASON_CYCLES
from shiftwatch._stream.report import Account

# An earlier cycle is alike if it is within this share of the change's size.
ALIKE = 0.5
PRECISION = 1.5  # standard errors that must fit in that share
SCHEDULE_SLACK = 2  # points by which a daily job may start early or late, and 1% at most
# The points before a step are judged by this many of them, give or take this many standard errors.
BEFORE_POINTS = 24
BEFORE_TOLERANCE = 3.0


def has_precedent(regime: Regime, account: Account, season: int) -> bool:
    """Whether an earlier cycle did the same at the time of a change.

    The profile is an average. Days that differ from it in a familiar way are no news, and neither
    is the profile's catching up with a step.
    """
    past = regime.state.cycles[account.ranking[0]]
    if account.kind == "correlation":
        return False
    indices, cycle = regime.points.indices, len(past) // SEASON_CYCLES
    sides = indices[: account.start][-BEFORE_POINTS:], indices[account.start :][-cycle:]
    most = min(season // 100, SCHEDULE_SLACK)
    slack = np.arange(-most, most + 1)
    for lag in np.add.outer(np.arange(cycle, len(past), cycle), slack).flat:
        before, after = (_pairs(past, side, lag, indices[-1]) for side in sides)
        if after.shape[1] >= SHORTEST_RUN and _is_alike(before, after, account):
            return True
    return False


def seasonal_parts(regime: Regime, start: int) -> Floats:
    """What was typically taken off each channel's values for the season, from `start` on."""
    cycles, points = regime.state.cycles, regime.points
    if cycles.shape[1] == 0:
        return np.zeros(regime.dim)
    kept = points.indices > max(points.indices[start] - 1, points.indices[-1] - cycles.shape[1])
    parts = cycles[:, points.indices[kept] % cycles.shape[1]] - points.values[:, kept]
    known = [part[~np.isnan(part)] for part in parts]
    return np.array([np.median(part) if len(part) else 0.0 for part in known])


def _pairs(past: Floats, indices: Integers, lag: int, newest: int) -> Floats:
    """The values `lag` points before some indices and at them, as two rows without gaps."""
    held = indices[indices - lag > max(newest - len(past), -1)]
    pairs = past[np.array([held - lag, held]) % len(past)]
    return np.compress(~np.isnan(pairs).any(axis=0), pairs, axis=1)


def _is_alike(before: Floats, after: Floats, account: Account) -> bool:
    reach = ALIKE * account.main.distance
    if account.kind in ("spread", "shape"):
        return contrast(*after).distance < reach
    # Points that are too noisy to show a gap of that size prove no likeness.
    gap, error = _mean_gap(after)
    same_after = max(abs(gap), PRECISION * error) < reach
    if account.kind == "trend" or before.size == 0:
        return same_after
    # That cycle was at the same levels, or at least made the same move.
    old_gap, old_error = _mean_gap(before)
    noise = BEFORE_TOLERANCE * account.main.before.spread / math.sqrt(before.shape[1])
    same_move = abs(gap - old_gap) + math.hypot(error, old_error) < reach
    return same_move or (same_after and max(abs(old_gap), PRECISION * old_error) < reach + noise)


def _mean_gap(pairs: Floats) -> tuple[float, float]:
    gaps = pairs[1] - pairs[0]
    return float(gaps.mean()), float(gaps.std()) / math.sqrt(len(gaps))
