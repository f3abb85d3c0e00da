"""Sum up each channel in buckets of growing size, and screen their means for slow changes."""

import numpy as np

from shiftwatch._stream.arrays import Floats, Records
from shiftwatch._stream.kernel.compiler import rare_step, step
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN, median_of_three
from shiftwatch._stream.kernel.ranks import SCORE_UNIT, jitter, normal_score
from shiftwatch._stream.kernel.stamps import index_at, time_at
from shiftwatch._stream.kernel.state import BUCKETS_KEPT, SCALE_WIDTHS, State

# A few dozen ranks can give little evidence, so the buckets ask for an examination at this share
# of the threshold.
_SCREEN_SHARE = 0.5


@rare_step
def close_buckets(state: State, end: int) -> bool:
    """Close the buckets that end before the position `end`. Returns whether any raised an alarm."""
    has_alarm = False
    for scale in range(1, len(SCALE_WIDTHS)):
        if end % SCALE_WIDTHS[scale]:
            break
        bucket = end // SCALE_WIDTHS[scale] - 1
        _stamp(state, scale, bucket)
        for index in range(len(state.channels)):
            ring, regime = state.buckets[index, scale - 1], state.regimes[index, scale]
            if scale == 1:
                _sum_up_points(state.values[index], bucket, ring)
            else:
                _sum_up_buckets(state.buckets[index, scale - 2], scale, bucket, ring)
            first = first_bucket(regime.start, scale, end)
            score_bucket(ring, first, bucket)
            threshold = _SCREEN_SHARE * state.config[0].threshold
            # A slope keeps every rank high, so there only an examination can tell more.
            regime.alarm = regime.slope != 0 or _strongest_run(ring, first, bucket) > threshold
            has_alarm |= regime.alarm
    return has_alarm


@step
def first_bucket(start: int, scale: int, end: int) -> int:
    """The first bucket still held at the position `end` that lies wholly after `start`."""
    return int(max(-(-start // SCALE_WIDTHS[scale]), end // SCALE_WIDTHS[scale] - BUCKETS_KEPT, 0))


@rare_step
def score_bucket(ring: Records, first: int, bucket: int) -> None:
    """Give a bucket the normal score of its mean's rank among the regime's earlier ones."""
    mean = ring[bucket % BUCKETS_KEPT].mean
    below = ties = count = 0
    slot = first % BUCKETS_KEPT
    for _ in range(first, bucket):
        earlier = ring[slot].mean
        below += earlier < mean
        ties += earlier == mean
        count += not np.isnan(earlier)
        slot = slot + 1 if slot + 1 < BUCKETS_KEPT else 0
    rank = (below + jitter(bucket, 0) * (ties + 1)) / (count + 1)
    ring[bucket % BUCKETS_KEPT].score = 0 if np.isnan(mean) or ties == count else normal_score(rank)


@step
def _strongest_run(ring: Records, first: int, last: int) -> float:
    """The largest evidence of the mean term, over all windows that end with the last bucket."""
    total, best, best_length = 0, 0, 1
    slot = last % BUCKETS_KEPT
    for length in range(1, last - first + 2):
        total += ring[slot].score
        if length >= SHORTEST_RUN and total * total * best_length > best * length:
            best, best_length = total * total, length
        slot = slot - 1 if slot else BUCKETS_KEPT - 1
    return best / best_length / (2 * SCORE_UNIT**2)


@step
def _stamp(state: State, scale: int, bucket: int) -> None:
    stamp = state.bucket_stamps[scale - 1, bucket % BUCKETS_KEPT]
    position = bucket * SCALE_WIDTHS[scale]
    if scale == 1:
        slot = position % state.values.shape[1]
        stamp.index, stamp.time = index_at(state, slot), time_at(state, slot)
    else:
        finer = state.bucket_stamps[scale - 2, position // SCALE_WIDTHS[scale - 1] % BUCKETS_KEPT]
        stamp.index, stamp.time = finer.index, finer.time


@step
def _sum_up_points(values: Floats, bucket: int, ring: Records) -> None:
    """The low and the high are those of medians of three points, so a lone spike sets neither."""
    slot = bucket * SCALE_WIDTHS[1] % len(values)
    low, high, total, count = np.inf, -np.inf, 0.0, 0
    origin = older = old = np.nan
    for _ in range(SCALE_WIDTHS[1]):
        value = values[slot]
        slot = slot + 1 if slot + 1 < len(values) else 0
        if np.isnan(value):
            continue
        if count == 0:
            origin = value  # measured from here, equal values have exactly their mean
        elif count >= 2:
            median = median_of_three(older, old, value)
            low, high = min(low, median), max(high, median)
        total, count, older, old = total + (value - origin), count + 1, old, value
    summary = ring[bucket % BUCKETS_KEPT]
    summary.low, summary.mean, summary.high = low, origin + total / count, high


@step
def _sum_up_buckets(finer: Records, scale: int, bucket: int, ring: Records) -> None:
    parts = SCALE_WIDTHS[scale] // SCALE_WIDTHS[scale - 1]
    low, high, mean, count = np.inf, -np.inf, 0.0, 0
    for number in range(bucket * parts, (bucket + 1) * parts):
        part = finer[number % BUCKETS_KEPT]
        if not np.isnan(part.mean):
            low, high, count = min(low, part.low), max(high, part.high), count + 1
            mean += (part.mean - mean) / count
    summary = ring[bucket % BUCKETS_KEPT]
    summary.low, summary.mean, summary.high = low, mean if count else np.nan, high
