"""Look up what a seasonal channel did at the same time in earlier cycles."""

import numpy as np

from shiftwatch._stream.adaptive.examination import Regime
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.contrast import contrast
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.state import SEASON_CYCLES
from shiftwatch._stream.report import Account

# A change is news if the nearest earlier cycle is at least this share of its size away.
NOVEL_SHARE = 0.35
# The points before it are judged by this many of them, give or take this many standard errors.
BEFORE_POINTS = 16
BEFORE_TOLERANCE = 3.0
SCHEDULE_SLACK = 2  # points by which a daily job may start early or late


def has_precedent(regime: Regime, account: Account) -> bool:
    """Whether earlier cycles held the points on both sides of a change.

    The profile is an average. Days that differ from it in a familiar way are no news, and neither
    is the profile's catching up with a step. The end of an outage has no precedent before it.
    """
    past = regime.state.cycles[account.ranking[0]]
    if len(past) == 0 or account.kind == "correlation":
        return False
    indices, cycle = regime.points.indices, len(past) // SEASON_CYCLES
    after = indices[account.start :][-cycle:]
    before = indices[: account.start][-BEFORE_POINTS:]
    reach = NOVEL_SHARE * account.main.distance
    noise = BEFORE_TOLERANCE * account.main.before.spread / np.sqrt(len(before))
    return (
        _distance_to_nearest_cycle(past, after, indices[-1], account) < reach
        and _distance_to_nearest_cycle(past, before, indices[-1], account) < reach + noise
    )


def seasonal_parts(regime: Regime, start: int) -> Floats:
    """What was typically taken off each channel's values for the season, from `start` on."""
    cycles, points = regime.state.cycles, regime.points
    if cycles.shape[1] == 0:
        return np.zeros(regime.dim)
    kept = points.indices > max(points.indices[start] - 1, points.indices[-1] - cycles.shape[1])
    parts = cycles[:, points.indices[kept] % cycles.shape[1]] - points.values[:, kept]
    known = [part[~np.isnan(part)] for part in parts]
    return np.array([np.median(part) if len(part) else 0.0 for part in known])


def _distance_to_nearest_cycle(
    past: Floats, indices: Integers, newest: int, account: Account
) -> float:
    cycle = len(past) // SEASON_CYCLES
    distances = [np.inf]
    slack = np.arange(-SCHEDULE_SLACK, SCHEDULE_SLACK + 1)
    for lag in np.add.outer(np.arange(cycle, len(past), cycle), slack).flat:
        held = indices[indices - lag > max(newest - len(past), -1)]
        gaps = past[held % len(past)] - past[(held - lag) % len(past)]
        if np.count_nonzero(~np.isnan(gaps)) < SHORTEST_RUN:
            continue
        change = contrast(past[(held - lag) % len(past)], past[held % len(past)])
        shift = abs(change.means[1] - change.means[0])
        distances.append(shift if account.kind in ("level", "trend") else change.distance)
    return min(distances)
