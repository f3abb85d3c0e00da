"""Everything that a detector remembers, as arrays that the kernel works on in place.

An *index* counts every point that was sent. A *position* counts the points that held a usable
value, which are those in the history. A *track* is a series of scores under test: one for each
channel and, in more than one dimension, one for each principal axis.
"""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch._stream.arrays import Bytes, Floats, Integers, Records

LONGEST_WINDOW = 256
BASELINE_BLOCKS = 10
SEASON_CYCLES = 5
# A short season is stored as several periods to a cycle. Or else the profile would learn a change
# before the windows had seen it.
SHORTEST_CYCLE = 150
REMEMBERED_CHANGES = 24
MODEL_COUNT = 16

# What an alarm is about: a term of the Wasserstein distance, a jump in raw units, or a return to
# the level before the last change.
MEAN, SIZE, SHAPE, JUMP, RETURN = range(5)
NO_ALARM = -1
NO_TIME = np.iinfo(np.int64).min  # the same bits as NumPy's NaT


def _record(**fields: object) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


STREAM = _record(
    counter="?",
    forgetting="<f8",
    threshold="<f8",
    count="<i8",  # points sent
    missing="<i8",  # values that were missing
    stored="<i8",  # the next position
    newest="<i8",  # the history's slot for the last position
    regime_start="<i8",  # the position of the last change
    announced="?",  # whether that change raised an event
    scored="<i8",  # points in the windows
    resting_until="<i8",  # the windows raise no alarm before this position
    refit_at="<i8",  # the position at which the forecasts are next fitted
    review_at="<i8",  # the position at which an undecided alarm is examined again
    review_track="<i8",
    covariance_points="<i8",
    alarm_track="<i8",
    alarm_term="<i8",
    alarm_window="<i8",
)

CHANNEL = _record(
    # The last reading of a counter.
    reading="<f8",
    reading_index="<i8",
    reading_time="<i8",
    clockless="?",
    # What is taken off a value to remove the season, and the level that is put back.
    seasonal="<f8",
    season_level="<f8",
    # The forecast: a line, and a filter for the wander around it.
    centre="<f8",
    slope="<f8",
    origin="<i8",
    model="<i8",
    level="<f8",
    velocity="<f8",
    # The baseline's size, how many residuals wait to join it, and the block that they will replace.
    ranked="<i8",
    waiting="<i8",
    oldest_block="<i8",
    # The current run of values far from the forecast that was made before it.
    run="<i8",
    run_origin="<f8",
    run_reach="<f8",
    # The band that the last regime kept to, and the current run of values back inside it.
    home_low="<f8",
    home_high="<f8",
    home_run="<i8",
    # What earlier regimes showed: the residuals' scale, and how well each model fitted.
    past_range="<f8",
    past_noise="<f8",
    past_fit=("<f4", MODEL_COUNT),
    score="<f8",  # the last normal score, NaN if the value was missing
)

TRACK = _record(
    # Running sums of the scores and their squares, now and before each of the last points.
    # They wrap around, and differences are exact.
    total="<i4",
    squares="<i4",
    total_before=("<i4", LONGEST_WINDOW),
    squares_before=("<i4", LONGEST_WINDOW),
    inflation=("<f8", 3),  # the track's own running level of each term
    variance="<f8",  # of an axis, measured on points that the axis had not seen
    variance_points="<i8",
)

# These two are packed, to keep a checkpoint small.
NEWCOMER = np.dtype([("residual", "<f8"), ("below", "<u2")])
CHANGE = np.dtype([("position", "<i8"), ("size", "<f8"), ("habit", "i1")])


class State(NamedTuple):
    """A detector's arrays. With d channels, a history of h points and a baseline of m:"""

    stream: Records  # (1,)
    channels: Records  # (d,)
    tracks: Records
    changes: Records  # (d, REMEMBERED_CHANGES) each channel's last few, oldest first
    indices: Integers  # (h,) a ring, as are `times` and `values`
    times: Integers  # (h,)
    values: Floats  # (d, h) as watched: rates of counters, less the season
    baseline: Floats  # (d, m) the residuals that new ones are ranked among, sorted
    blocks: Bytes  # (d, m) the block in which each arrived
    waiting: Records  # (d, m / BASELINE_BLOCKS) the next block
    cycles: Floats  # (d, SEASON_CYCLES × cycle) values before the season is taken off, by index
    mean: Floats  # (d,)
    covariance: Floats  # (d, d)
    axes: Floats  # (d, d) a row for each


def cycle_length(season: int) -> int:
    """The points in a stored cycle: a whole number of periods. 0 with no season."""
    return season * math.ceil(SHORTEST_CYCLE / season) if season else 0


def allocate(*, dim: int, history: int, baseline: int, tracks: int, season: int) -> State:
    """The state of a detector that has seen nothing."""
    block = round(baseline / BASELINE_BLOCKS)
    state = State(
        stream=np.zeros(1, STREAM),
        channels=np.zeros(dim, CHANNEL),
        tracks=np.zeros(tracks, TRACK),
        changes=np.zeros((dim, REMEMBERED_CHANGES), CHANGE),
        indices=np.arange(history, dtype=np.int64),
        times=np.zeros(history, np.int64),
        values=np.zeros((dim, history)),
        baseline=np.zeros((dim, BASELINE_BLOCKS * block)),
        blocks=np.zeros((dim, BASELINE_BLOCKS * block), np.uint8),
        waiting=np.zeros((dim, block), NEWCOMER),
        cycles=np.full((dim, SEASON_CYCLES * cycle_length(season)), np.nan),
        mean=np.zeros(dim),
        covariance=np.zeros((dim, dim)),
        axes=np.eye(dim),
    )
    state.stream["newest"] = history - 1
    for field in ("reading", "season_level", "home_low", "home_high"):
        state.channels[field] = np.nan
    state.tracks["inflation"] = 1.0
    state.changes["habit"] = -1
    return state
