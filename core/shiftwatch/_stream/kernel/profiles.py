"""Learn what a cycle usually looks like, and use that only if it predicts better than nothing.

A profile is a shape without a level: each past bin counts by its distance from the mean of the
period around it. So a step or a leak never becomes part of the pattern, and leaves no echo.
"""

import numpy as np

from shiftwatch._stream.arrays import Floats, Record
from shiftwatch._stream.kernel.bins import copy_bin_means
from shiftwatch._stream.kernel.compiler import allocating_step, rare_step, step
from shiftwatch._stream.kernel.state import (
    PROFILE_MARGIN,
    UNDONE,
    State,
)

NO_PATTERN, DAILY, WEEKLY = range(3)
WEEK = 7  # cycles; also the most that a daily profile draws on
# Another pattern takes over when its loss is below this share of the loss of the one in use.
_SWITCH_SHARE = 0.8
# An edge is a move of more than this share of the pattern's range.
_EDGE = 1 / 3
_OUTLIER = 3  # mean errors
_MOST_REFITS = 2
# A misfit is the error of the mean of this many parts of a cycle, in which noise cancels.
_MISFIT_BLOCKS = 12
_LOSS_DECAY = 0.9  # for each cycle, so that a weekend still counts at the next


@allocating_step
def begin_cycle(state: State, channel_index: int, first_bin: int, next_bin: int) -> None:
    """Judge a channel's patterns by the cycle that ended, and draw up the one from `first_bin`."""
    config, channel, profiles = (
        state.config[0],
        state.channels[channel_index],
        state.profiles[channel_index],
    )
    bins, kept = config.bins, state.cycles.shape[1]
    past = np.empty(min(first_bin, kept))
    copy_bin_means(state, channel_index, first_bin - len(past), past)
    for place in range(next_bin - kept - (first_bin - len(past))):  # newer bins have their slots
        past[place] = np.nan
    misfits = _score_patterns(channel, past[-bins:], profiles)
    for pattern in range(DAILY, len(profiles) + 1):
        # Until a week has been seen, the weekly profile is the daily one.
        period = WEEK * bins if pattern == WEEKLY and len(past) >= WEEK * bins else bins
        _fill_profile(profiles[pattern - 1], past[-WEEK * period :], period)

    chosen = DAILY if first_bin == bins and not config.by_clock else channel.pattern
    for pattern in range(len(profiles) + 1):
        if channel.losses[pattern] < _SWITCH_SHARE * channel.losses[chosen]:
            chosen = pattern
    # The least of a week's, so that odd cycles do not dull the next.
    channel.pattern_error = latest = misfits[chosen] if first_bin > bins else np.inf
    for day in range(WEEK):
        if day == first_bin // bins % WEEK or chosen != channel.pattern:
            channel.misfits[day] = latest
        channel.pattern_error = min(channel.pattern_error, channel.misfits[day])
    channel.pattern_error = channel.pattern_error if first_bin > bins else 0.0
    low, high = np.inf, -np.inf
    for value in profiles[max(chosen - 1, 0)]:
        low, high = min(low, value), max(high, value)
    channel.pattern_range = high - low
    if chosen != channel.pattern:
        channel.pattern = chosen
        _start_afresh(state, channel_index)


@allocating_step
def _score_patterns(channel: Record, cycle: Floats, profiles: Floats) -> Floats:
    """Add to each pattern's loss, and return its mean error about the cycle's own level.

    The loss takes the level from the cycle before, and is a share of the worst pattern's, so that
    one odd cycle counts for one.
    """
    errors, misfits = np.zeros(len(profiles) + 1), np.zeros(len(profiles) + 1)
    rest, worst = np.empty(len(cycle)), 0.0
    for pattern in range(len(errors)):
        count, level = 0, 0.0
        for place in range(len(cycle)):
            expected = profiles[pattern - 1, place + PROFILE_MARGIN] if pattern else 0.0
            rest[count] = cycle[place] - expected
            if not np.isnan(rest[count]):
                level += (rest[count] - level) / (count + 1)
                count += 1
        block, total = max(count // _MISFIT_BLOCKS, 1), 0.0
        for place in range(count):
            errors[pattern] += abs(rest[place] - channel.pattern_levels[pattern]) / count
            total += rest[place] - level
            if (place + 1) % block == 0 and pattern != NO_PATTERN:
                misfits[pattern], total = misfits[pattern] + abs(total) / count, 0.0
        channel.pattern_levels[pattern] = level if count else np.nan
        worst = max(worst, errors[pattern])
    for pattern in range(len(errors) if worst > 0 else 0):
        channel.losses[pattern] = _LOSS_DECAY * channel.losses[pattern] + errors[pattern] / worst
    return misfits


@allocating_step
def _without_level(past: Floats, period: int) -> Floats:
    """Each bin less the mean of the period around it, or of the nearest whole period."""
    # Sums are kept within periods, so that one huge value costs no precision far from it.
    means, counts = np.zeros((2, len(past) + 1))
    for first in range(0, len(past) - period + 1, period):
        total = count = 0.0
        for place in range(first + period - 1, first - 1, -1):
            if not np.isnan(past[place]):
                total, count = total + past[place], count + 1
            means[place], counts[place] = total, count
        total = count = 0.0
        for place in range(first + period, min(first + 2 * period - 1, len(past))):
            if not np.isnan(past[place]):
                total, count = total + past[place], count + 1
            means[place - period + 1] += total
            counts[place - period + 1] += count
    shapes = np.empty(len(past))
    for place in range(len(past)):
        first = min(max(place - period // 2, 0), len(past) - period)
        shapes[place] = past[place] - means[first] / counts[first]
    return shapes


@allocating_step
def _fill_profile(profile: Floats, past: Floats, period: int) -> None:
    """Draw up the coming cycle from the same bins of earlier periods.

    An outage would pull down the level around it. So while outliers make much of the error, the
    fit is repeated without them.
    """
    n, mended = len(past), past.copy()
    shapes = _without_level(past, period)
    typical, errors = _typical_period(shapes, period), np.empty(n)
    for _ in range(_MOST_REFITS):
        phase = -n % period
        for place in range(n):
            errors[place] = shapes[place] + (past[place] - mended[place]) - typical[phase]
            phase = phase + 1 if phase + 1 < period else 0
        reach = _outlier_reach(errors)
        if np.isinf(reach):
            break
        for place in range(n):
            mended[place] = past[place] - (errors[place] if abs(errors[place]) > reach else 0)
        shapes = _without_level(mended, period)
        for place in range(n):
            errors[place] = np.nan if abs(errors[place]) > reach else shapes[place]
        for phase, value in enumerate(_typical_period(errors, period)):
            typical[phase] = typical[phase] if np.isnan(value) else value
    for slot in range(len(profile)):
        profile[slot] = typical[(slot - PROFILE_MARGIN) % period]
    _bridge_gaps(profile)


@rare_step
def _outlier_reach(errors: Floats) -> float:
    """The error beyond which a bin is an outlier, or infinity if those matter little."""
    total = beyond = count = 0.0
    for error in errors:
        if not np.isnan(error):
            total, count = total + abs(error), count + 1
    reach = _OUTLIER * total / count
    for error in errors:
        beyond += abs(error) if abs(error) > reach else 0
    return reach if beyond > total / 5 else np.inf


@allocating_step
def _typical_period(shapes: Floats, period: int) -> Floats:
    """For each bin of the next period, the mean of its earlier ones less the two extremes."""
    typical = np.empty(period)
    for phase in range(period):
        count, middle, low, high = 0, 0.0, np.inf, -np.inf
        for place in range(len(shapes) - period + phase, -1, -period):
            value = shapes[place]
            if not np.isnan(value):
                middle += min(max(value, low), high) if count >= 2 else 0
                count, low, high = count + 1, min(low, value), max(high, value)
        typical[phase] = middle / (count - 2) if count > 2 else low / 2 + high / 2
    return typical


@step
def interpolate(profile: Floats, place: float) -> float:
    """The profile's value at a place between two of its slots."""
    left = int(place)
    return float(profile[left] + (place - left) * (profile[left + 1] - profile[left]))


@rare_step
def has_edge(channel: Record, profile: Floats, slot: int, reach: int) -> bool:
    """Whether the pattern jumps from one bin to the next, within `reach` bins of a slot."""
    jump = 0.0
    for left in range(slot - reach, slot + reach):
        jump = max(jump, abs(profile[left + 1] - profile[left]))
    return bool(jump > _EDGE * channel.pattern_range)


@rare_step
def _bridge_gaps(profile: Floats) -> None:
    """Draw straight lines over the bins that have never held a point."""
    last = -1
    for slot in range(len(profile) + 1):
        if slot < len(profile) and np.isnan(profile[slot]):
            continue
        right = profile[slot] if slot < len(profile) else profile[last] if last >= 0 else 0.0
        left = profile[last] if last >= 0 else right
        for gap in range(last + 1, slot):
            profile[gap] = left + (right - left) * ((gap - last) / (slot - last))
        last = slot


@rare_step
def _start_afresh(state: State, channel_index: int) -> None:
    """Values under another pattern cannot be compared with the earlier ones."""
    stream, channel = state.stream[0], state.channels[channel_index]
    channel.comparable_from = start = stream.stored
    channel.is_stale, stream.visit_at = True, stream.stored
    channel.ranked = channel.waiting = channel.oldest_block = channel.run = 0
    channel.model, channel.centre, channel.slope, channel.level = 0, 0.0, 0.0, 0.0
    for regime in state.regimes[channel_index]:
        regime.start, regime.slope = start, 0.0
        for model in range(len(regime.noise)):
            regime.noise[model] = np.nan
    for change in state.changes[channel_index]:
        change.status, change.is_deferred = UNDONE, False
    if len(state.tracks):
        state.tracks[channel_index].scored = state.tracks[channel_index].resting_until = 0
