"""Everything that a detector remembers, as arrays that the kernel works on in place.

An *index* counts every point that was sent. A *position* counts the points that held a usable
value, which are those in the history. A *track* is a series of scores under test: one for each
channel and, in more than one dimension, one for each principal axis. A *scale* is a channel's
points (scale 0), or its buckets of one size.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch._stream.arrays import Bytes, Floats, Integers, Records, Scores

HOUR = 3_600 * 10**9  # nanoseconds
WARM_UP = 32
LONGEST_WINDOW = 256
BASELINE_BLOCKS = 10
MODEL_COUNT = 16
# The points in one value of each scale.
SCALE_WIDTHS = np.array([1, 32, 256, 2_048])
BUCKETS_KEPT = 48
CHANGES_KEPT = 20
EXPECTATIONS_KEPT = 64
PEAK_BLOCKS = 16
EXCURSIONS_KEPT = 8
DAYS_KEPT = 70  # two months, and a week by which their weekdays may differ

# What an alarm is about: a term of the Wasserstein distance, or a jump in raw units.
MEAN, SIZE, SHAPE, JUMP = range(4)
# The kinds of change. An unused entry of the change log has none.
NO_CHANGE, LEVEL, TREND, SPREAD, RESHAPE, CORRELATION = range(6)
# A change still holds, has faded, or was undone by a later one.
OPEN, FADED, UNDONE = range(1, 4)
# How a change has been reported so far, or is about to be.
UNREPORTED, AS_ROUTINE, AS_NEWS = range(3)
# The sides of a channel, and the tests that find an excursion on one.
UP, DOWN = range(2)
LONE_POINT, RUN, STRAYED_MEAN, MISSED_PEAK = range(4)
# The part of `Room` that must grow before the next point.
NOTHING, MORE_CYCLES, MORE_SCALES, WIDE_STAMPS = range(4)
NO_ALARM = -1
NO_TIME = np.iinfo(np.int64).min  # the same bits as NumPy's NaT


def _record(**fields: object) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


# What follows from the settings and the release. It is never saved.
CONFIG = _record(
    counter="?",
    report_routine="?",
    forgetting="<f8",
    threshold="<f8",
    min_effect="<f8",
    min_change="<f8",
    largest_value="<f8",
    by_clock="?",  # the cycle is measured in nanoseconds, and not in points
    period="<i8",
    slack="<i8",  # how early or late routine may come
    bins="<i8",  # in a cycle; 0 if no pattern is learnt
    cycles_kept="<i8",
    calendar="<i8",  # the address of a `calendar_table`
    calendar_rows="<i8",
)

STREAM = _record(
    count="<i8",  # points sent
    missing="<i8",  # values that were missing
    stored="<i8",  # the next position
    newest="<i8",  # the history's slot for the last position
    last_time="<i8",
    repeats="<i8",  # grows while points share timestamps
    clockless="?",
    unit_changed="?",  # a counter's rates went from per second to per point, or back
    needs="i1",  # more room
    # The cycle: where its first bin began, the bin being filled, and where points fall in a bin.
    origin="<i8",
    bin="<i8",
    strays="<i8",  # successive points dated far from that bin
    bin_centre="<f8",
    day="<i8",  # in the stream's time zone, from 1970-01-01
    is_holiday="?",
    covariance_points="<i8",
    reported_at=("<i8", 3),  # the position of the last change that was reported in each way
    has_stopped="?",  # the screen waits for an inspection
    due="<i8",  # the place in the flattened change logs of a change to report, or −1
    excursion_due="<i8",  # the same in the flattened sides, of an excursion
    alarm_track="<i8",
    alarm_term="<i8",
    alarm_window="<i8",
    alarm_evidence="<f8",
    visit_at="<i8",  # the position at which a refit, a review or a report is next due
)

CHANNEL = _record(
    # The last reading of a counter.
    reading="<f8",
    reading_index="<i8",
    reading_time="<i8",
    # The pattern in use, how badly each has lately predicted, and the bin being filled.
    pattern="<i8",
    losses=("<f8", 3),
    pattern_levels=("<f8", 3),
    misfits=("<f8", 7),  # of the pattern in use, in each of the last cycles
    pattern_error="<f8",  # the least of those
    pattern_range="<f8",
    bin_mean="<f8",
    bin_points="<i8",
    last_values=("<f8", 2),
    # The two sides and the height of the pattern's jump, if it has one within the slack around now.
    # Else its lowest and highest within an hour of now, and 0.
    near_low="<f8",
    near_high="<f8",
    edge_height="<f8",
    # The level and noise when today began, its rise so far, and what is expected if it is special.
    day_level="<f8",
    day_noise="<f8",  # an inter-decile range
    day_rise="<f8",
    monthly_rise="<f8",
    holiday_low="<f8",
    holiday_high="<f8",
    is_special="?",
    comparable_from="<i8",  # the position since which the same pattern has been taken off
    # The forecast: a line, and a filter for the wander around it.
    centre="<f8",
    slope="<f8",
    origin="<i8",
    model="<i8",
    level="<f8",
    velocity="<f8",
    refit_at="<i8",
    is_stale="?",  # the scores are not those of this regime and forecast
    # The baseline's size, how many residuals wait to join it, and the block that they will replace.
    ranked="<i8",
    waiting="<i8",
    oldest_block="<i8",
    # The current run of values far from the forecast that was made before it.
    run="<i8",
    run_origin="<f8",
    run_reach="<f8",
    is_calm_run="?",  # its reach is that of the last few points, which scatter far less
    last_residual="<f8",
    recent_gap="<f8",  # the running mean of the gaps between residuals
    evidence="<f8",  # of its part in the last change that was due to be reported
    score="<f8",  # the last normal score, NaN if the value was missing
)

# A channel since its last change, at one scale.
REGIME = _record(
    start="<i8",  # a position
    slope="<f8",  # for each index
    noise=("<f8", MODEL_COUNT),  # each model's typical error so far; NaN at first
    alarm="?",
)

TRACK = _record(
    # Running sums of the scores and their squares, now and before each of the last points.
    # They wrap around, and differences are exact.
    scored="<i8",
    total="<i2",
    squares="<i4",
    total_before=("<i2", LONGEST_WINDOW),
    squares_before=("<i4", LONGEST_WINDOW),
    resting_until="<i8",
    resting_threshold="<f8",
    variance="<f8",  # of an axis, measured on points that the axis had not seen
    variance_points="<i8",
)

# An entry of a channel's change log. A spread is the mean gap between successive values.
CHANGE = _record(
    position="<i8",
    index="<i8",
    time="<i8",
    length="<i8",  # for how many points it is known to have held
    origin="<f8",  # the level or spread that it left
    size="<f8",  # how far it had gone when it was found
    largest="<f8",  # and the furthest that it has surely gone
    noise="<f8",
    old_slope="<f8",
    slope="<f8",  # 0 once a trend has ended
    score="<f4",
    reference="<i4",  # how many points before it show the old level
    kind="i1",
    status="i1",
    is_abrupt="?",  # no slope fits it nearly as well
    is_return="?",  # it undid an earlier change
    is_deferred="?",  # it is routine so far, and waits to be reported
    reported="i1",
    due="i1",  # how it is waiting to be reported
)

# What the excursions of a channel are measured from. Levels are less what the pattern expects.
EXTREMES = _record(
    points="<i8",
    # The usual seconds between points, and their sum so far.
    interval="<f8",
    age="<f8",
    last_time="<i8",
    previous_index="<i8",
    previous_time="<i8",
    # The latest point: as it came, and the scales that it is judged by.
    last_value="<f8",
    latest=("<f8", 3),  # newest first
    expected="<f8",
    leeway="<f8",  # by how much the pattern may be off
    unit="<f8",
    near_zero="<f8",
    least_move="<f8",
    pattern="i1",
    has_fractions="?",
    negative_blocks="u1",
    has_fallen="?",
    # The level, the means of which it is the median, and the part being filled.
    part_count="i1",
    part_points="i1",
    part_sum="<f8",
    parts=("<f8", 5),
    level="<f8",
    mean="<f8",
    clipped_mean="<f8",
    mean_weight="<f4",  # of the latest point
    # The blocks that are full, their length in points, and those in the one being filled.
    blocks="<i4",
    block_length="<i4",
    block_points="<i4",
    # At the first point of a bin: the peak that was due some bins ago, and the one that came.
    peak_due="<f8",
    peak_seen="<f8",
    shortfall="<f8",  # how far such a peak ordinarily falls short
    shortfall_peaks=("<i4", PEAK_BLOCKS),
)

# A channel's extremes in one direction, times its sign, and its excursions in that direction.
SIDE = _record(
    # What is ordinary, each with its peak in every block; see peaks.py.
    spike="<f8",  # the distance of one point from the level
    spike_peaks=("<i4", PEAK_BLOCKS),
    edge="<f8",  # the running mean
    mean_peaks=("<i4", PEAK_BLOCKS),
    common="<f8",  # the lesser of two values in a row, in most blocks
    pair_peaks=("<i4", PEAK_BLOCKS),
    # Since when the running mean has been beyond its edge, and whether that is an outage.
    left_index="<i8",
    left_time="<i8",
    points_outside="<u4",
    outage_blocks="<u2",  # a bit for each
    is_outage="?",
    outage_margin="i1",  # the points for which no spike is learnt
    # The latest excursion. Its levels are as they were sent, without the sign.
    start_index="<i8",
    start_time="<i8",
    before="<f8",
    after="<f8",
    ratio="<f4",  # when it was last reported
    kind="i1",
    in_run="?",
    # Rings of the starts of earlier ones, in Unix minutes, and of their sizes as peaks.
    last_past="i1",
    past_minutes=("<i4", EXCURSIONS_KEPT),
    past_sizes=("<i4", EXCURSIONS_KEPT),
)

# These are packed, to keep the state small.
BUCKET = np.dtype([("low", "<f8"), ("mean", "<f8"), ("high", "<f8"), ("score", "i1")])
STAMP = np.dtype([("index", "<i8"), ("time", "<i8")])
# The low bits of a point's index, and of its time in milliseconds. See stamps.py.
SHORT_STAMP = np.dtype([("index", "<u2"), ("time", "<u4")])
NEWCOMER = np.dtype([("residual", "<f8"), ("below", "<u2")])


class State(NamedTuple):
    """A detector's arrays. With d channels, a history of h points and a baseline of m:"""

    config: Records  # (1,)
    stream: Records  # (1,)
    channels: Records  # (d,)
    extremes: Records  # (d,)
    sides: Records  # (d, 2)
    regimes: Records  # (d, scales)
    changes: Records  # (d, CHANGES_KEPT)
    readings: Floats  # (WARM_UP, d) a counter's last points as they were sent, by index
    reading_times: Integers  # (WARM_UP,)
    # Rings by position, down to the scores. Either the first is empty, or the next two are.
    short_stamps: Records  # (h,)
    indices: NDArray[np.uint32]  # (h,) their low bits
    times: Integers  # (h,)
    values: Floats  # (d, h) as watched: rates of counters, less what was expected
    expected: Floats  # (d, EXPECTATIONS_KEPT) what the pattern took off
    scores: Scores  # (tracks, h)
    buckets: Records  # (d, scales − 1, BUCKETS_KEPT) rings
    bucket_stamps: Records  # (scales − 1, BUCKETS_KEPT) of each one's first point
    cycles: NDArray[np.int32]  # (d, bins kept) the mean of each bin; see bins.py
    cycle_origins: Floats  # (d, cycles kept + 1)
    profiles: Floats  # (d, patterns, bins + margins) what each pattern expects of this cycle
    daily_rises: NDArray[np.int32]  # (d, DAYS_KEPT) rings of peaks; 0 is unknown
    tracks: Records
    baseline: Floats  # (d, m) the residuals that new ones are ranked among, sorted
    blocks: Bytes  # (d, m) the block in which each arrived
    waiting: Records  # (d, m / BASELINE_BLOCKS) the next block
    mean: Floats  # (d,)
    covariance: Floats  # (d, d)
    axes: Floats  # (d, d) a row for each


# Every point uses the first five arrays, which take this much in one dimension.
BUSIEST_BYTES = sum(each.itemsize for each in (CONFIG, STREAM, CHANNEL, EXTREMES, SIDE, SIDE))


class Cycle(NamedTuple):
    """How a stream's routine is laid out in bins. See `CONFIG`."""

    by_clock: bool = False
    period: int = 0
    slack: int = 0
    bins: int = 0
    kept: int = 0  # cycles
    patterns: int = 0


EMPTY_BIN = 0x7FF8_0000  # NaN, as peaks.py packs it
# A profile reaches this many bins past each end of its cycle, which covers the slack.
PROFILE_MARGIN = 4


class Room(NamedTuple):
    """How much a state holds of what it may not need for long, or ever. It grows on first need."""

    cycles: int
    scales: int
    has_wide_stamps: bool


class Shape(NamedTuple):
    """What fixes the sizes of a state's arrays. Without a baseline, it has no long memory."""

    dim: int
    history: int
    baseline: int
    counter: bool
    cycle: Cycle
    room: Room


def allocate(shape: Shape) -> State:
    """The state of a detector that has seen nothing."""
    dim, history, baseline, counter, cycle, room = shape
    block = round(baseline / BASELINE_BLOCKS)
    tracks = (1 if dim == 1 else 2 * dim) if baseline else 0
    scales = len(SCALE_WIDTHS) if baseline else 1
    state = State(
        config=np.zeros(1, CONFIG),
        stream=np.zeros(1, STREAM),
        channels=np.zeros(dim, CHANNEL),
        regimes=np.zeros((dim, scales), REGIME),
        changes=np.zeros((dim, CHANGES_KEPT if baseline else 0), CHANGE),
        readings=np.full((WARM_UP * counter, dim), np.nan),
        reading_times=np.full(WARM_UP * counter, NO_TIME),
        short_stamps=np.zeros(0 if room.has_wide_stamps else history, SHORT_STAMP),
        indices=np.zeros(history * room.has_wide_stamps, np.uint32),
        times=np.zeros(history * room.has_wide_stamps, np.int64),
        values=np.zeros((dim, history)),
        expected=np.zeros((dim, EXPECTATIONS_KEPT)),
        scores=np.zeros((tracks, history), np.int8),
        buckets=np.zeros((dim, room.scales - 1, BUCKETS_KEPT), BUCKET),
        bucket_stamps=np.zeros((room.scales - 1, BUCKETS_KEPT), STAMP),
        cycles=np.full((dim, room.cycles * cycle.bins), EMPTY_BIN, np.int32),
        cycle_origins=np.full((dim, room.cycles + 1), np.nan),
        profiles=np.zeros(
            (dim, cycle.patterns * (room.cycles > 1), cycle.bins + 2 * PROFILE_MARGIN)
        ),
        daily_rises=np.zeros((dim, DAYS_KEPT * (room.cycles > 1 and cycle.by_clock)), np.int32),
        tracks=np.zeros(tracks, TRACK),
        baseline=np.zeros((dim, BASELINE_BLOCKS * block)),
        blocks=np.zeros((dim, BASELINE_BLOCKS * block), np.uint8),
        waiting=np.zeros((dim, block), NEWCOMER),
        mean=np.zeros(dim),
        covariance=np.zeros((dim, dim)),
        axes=np.eye(dim),
        extremes=np.zeros(dim, EXTREMES),
        sides=np.zeros((dim, 2), SIDE),
    )
    config, stream = state.config[0], state.stream[0]
    config["counter"] = counter
    config["by_clock"], config["period"], config["slack"], config["bins"] = cycle[:4]
    config["cycles_kept"] = cycle.kept
    stream["newest"], stream["visit_at"] = history - 1, WARM_UP
    stream["last_time"] = stream["origin"] = NO_TIME
    stream["reported_at"], stream["due"], stream["excursion_due"] = -history, -1, -1
    state.channels["reading"] = state.channels["pattern_levels"] = np.nan
    state.channels["refit_at"] = WARM_UP
    state.regimes["noise"] = np.nan
    state.extremes["last_time"], state.extremes["peak_due"] = NO_TIME, np.nan
    return state
