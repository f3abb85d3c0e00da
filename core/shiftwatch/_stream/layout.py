"""The shape of a detector's state."""

import math
from functools import lru_cache

from shiftwatch._stream.kernel.state import LONGEST_WINDOW, WARM_UP, Cycle, Shape, State
from shiftwatch._stream.memory import Plan, plan_of
from shiftwatch._stream.settings import DAY, Settings, season_seconds

_SECOND = 10**9  # nanoseconds
_BINS_A_DAY = 48
# A short season in points is stored as several periods to a cycle, as a level is measured over one.
_SHORTEST_CYCLE = 150
_MOST_BINS = 336  # a week of half hours
_BINS_KEPT = 1_152  # four cycles of 288


def plan_for(settings: Settings) -> Plan:
    return plan_of(_shape_of(settings))


def derive_again(state: State) -> None:
    """Have the next point rebuild the baselines and the windows from the history."""
    for field in ("ranked", "waiting", "oldest_block", "run"):
        state.channels[field] = 0
    state.tracks["scored"] = state.tracks["resting_until"] = 0
    state.channels["is_stale"], state.stream["visit_at"] = True, state.stream["stored"]


def _shape_of(settings: Settings) -> Shape:
    """The sizes that the settings call for."""
    if settings.method == "gpw":
        history, baseline = 2 * settings.window + 1, 0
    else:
        baseline = round(1 / (1 - settings.forgetting))
        history = max(baseline, LONGEST_WINDOW + WARM_UP)
    season = "off" if settings.method == "gpw" and settings.season is None else settings.season
    return Shape(settings.dim, history, baseline, settings.counter, _cycle(season))


@lru_cache(maxsize=256)
def _cycle(season: int | str | None) -> Cycle:
    # An hour and a half of slack in a day covers daylight saving, and a job that starts late.
    if season is None:
        return Cycle(True, DAY * _SECOND, DAY * _SECOND // 16, _BINS_A_DAY, kept=21, patterns=2)
    if season == "off":
        return Cycle()
    if isinstance(season, str):
        seconds = season_seconds(season)
        by_clock, period = True, round(seconds * _SECOND)
        slack = min(period, DAY * _SECOND) // 16
        bins = min(_BINS_A_DAY * math.ceil(seconds / DAY), _MOST_BINS)
    else:
        by_clock, period = False, season * math.ceil(_SHORTEST_CYCLE / season)
        slack, bins = season // 100, min(period, _MOST_BINS)
    return Cycle(by_clock, period, slack, bins, kept=min(_BINS_KEPT // bins, 7), patterns=1)
