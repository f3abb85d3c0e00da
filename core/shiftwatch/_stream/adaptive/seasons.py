"""Look up what a seasonal channel did at the same time in earlier cycles."""

import math

import numpy as np

from shiftwatch._stream.adaptive.examination import Regime
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.contrast import contrast
from shiftwatch._stream.events import Kind
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.state import SEASON_CYCLES
from shiftwatch._stream.report import Account

# A change is news if the nearest earlier cycle is at least this share of its size away.
NOVEL_SHARE = 0.5
SCHEDULE_SLACK = 2  # points by which a daily job may start early or late
# The points before a step are judged by this many of them, give or take this many standard errors.
BEFORE_POINTS = 16
BEFORE_TOLERANCE = 3.0


def has_precedent(regime: Regime, account: Account) -> bool:
    """Whether an earlier cycle was like the points after a change.

    The profile is an average. Days that differ from it in a familiar way are no news, and neither
    is the profile's catching up with a step. The end of an outage is news all the same, so the
    points before a step need a precedent too.
    """
    past = regime.state.cycles[account.ranking[0]]
    if len(past) == 0 or account.kind == "correlation":
        return False
    indices, reach = regime.points.indices, NOVEL_SHARE * account.main.distance
    after = indices[account.start :][-len(past) // SEASON_CYCLES :]
    if _distance_to_nearest_cycle(past, after, indices[-1], account.kind) >= reach:
        return False
    before = indices[: account.start][-BEFORE_POINTS:]
    reach += BEFORE_TOLERANCE * account.main.before.spread / math.sqrt(len(before))
    return (
        account.kind != "level"
        or _distance_to_nearest_cycle(past, before, indices[-1], account.kind) < reach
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


def _distance_to_nearest_cycle(past: Floats, indices: Integers, newest: int, kind: Kind) -> float:
    cycle = len(past) // SEASON_CYCLES
    slack = np.arange(-SCHEDULE_SLACK, SCHEDULE_SLACK + 1)
    nearest = math.inf
    for lag in np.add.outer(np.arange(cycle, len(past), cycle), slack).flat:
        held = indices[indices - lag > max(newest - len(past), -1)]
        now, then = past[held % len(past)], past[(held - lag) % len(past)]
        gaps = (now - then)[~np.isnan(now - then)]
        if len(gaps) < SHORTEST_RUN:
            continue
        if kind in ("level", "trend"):
            # The standard error keeps unlike points from matching through their mean alone.
            nearest = min(nearest, abs(gaps.mean()) + gaps.std() / math.sqrt(len(gaps)))
        else:
            nearest = min(nearest, contrast(then, now).distance)
    return nearest
