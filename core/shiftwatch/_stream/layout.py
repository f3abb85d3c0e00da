"""The shape of a detector's state, and how that grows."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch._stream.arrays import Bytes
from shiftwatch._stream.history import since
from shiftwatch._stream.kernel.profiles import WEEK
from shiftwatch._stream.kernel.state import (
    LONGEST_WINDOW,
    MORE_CYCLES,
    MORE_SCALES,
    SCALE_WIDTHS,
    WARM_UP,
    WIDE_STAMPS,
    Cycle,
    Room,
    Shape,
    State,
)
from shiftwatch._stream.memory import Plan, moved, plan_of
from shiftwatch._stream.settings import DAY, SETTINGS_CACHED, Settings, season_seconds

_SECOND = 10**9  # nanoseconds
_BINS_A_DAY = 48
# A short season in points is stored as several periods to a cycle, as a level is measured over one.
_SHORTEST_CYCLE = 150
_MOST_BINS = 336  # a week of half hours
_BINS_KEPT = 1_152  # four cycles of 288


@lru_cache(maxsize=SETTINGS_CACHED)
def plan_for(settings: Settings, room: Room | None = None) -> Plan:
    """By default, with all the room that a state can need."""
    shape = _shape_of(settings)
    return plan_of(shape._replace(room=room or shape.room))


def first_room(settings: Settings) -> Room:
    shape = _shape_of(settings)
    if settings.method == "gpw":
        return shape.room
    return Room(1 if shape.cycle.by_clock else shape.cycle.kept, shape.room.scales - 1, False)


def grow(plan: Plan, block: Bytes, needs: int) -> tuple[Plan, Bytes]:
    """Copy a state to a block that has the room that it needs."""
    room = plan.shape.room
    if needs == MORE_CYCLES:
        room = room._replace(cycles=min((room.cycles // WEEK + 1) * WEEK, plan.shape.cycle.kept))
    elif needs == MORE_SCALES:
        room = room._replace(scales=room.scales + 1)
    else:
        room = room._replace(has_wide_stamps=True)
    new_plan = plan_of(plan.shape._replace(room=room))
    new_block = moved(block, plan, new_plan)
    if needs == WIDE_STAMPS and plan.places["stream"].view(block)["stored"][0]:
        points, new = since(plan.state_in(block), 0), new_plan.state_in(new_block)
        slots = (points.first + np.arange(len(points))) % len(new.times)
        new.indices[slots], new.times[slots] = points.indices, points.times
    return new_plan, new_block


def copy_arrays(arrays: Mapping[str, NDArray[Any]], state: State) -> None:
    """Each to the start of the state's array of that name, with the fields that both have."""
    for name, saved in arrays.items():
        part = getattr(state, name)[tuple(map(slice, saved.shape))]
        if part.dtype == saved.dtype and part.size:
            part[...] = saved
        elif part.size:
            for field in set(saved.dtype.names or ()) & set(part.dtype.names):
                part[field] = saved[field]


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
    cycle = _cycle(season)
    room = Room(cycle.kept, len(SCALE_WIDTHS) if baseline else 1, has_wide_stamps=True)
    return Shape(settings.dim, history, baseline, settings.counter, cycle, room)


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
