"""Ramps, random walks, seasons and counters."""

import re

import numpy as np
import pytest

import shiftwatch as sw
from benchmarks.detector import slow_movement, streams
from benchmarks.detector.streams import CHANGE, SEASON
from tests.support.chance import at_least, generators

CHECKS = {
    **{text: (check, 0.95) for text, check in slow_movement.FAINT_CHANGES.items()},
    **{text: (check, 0.9) for text, check in slow_movement.SLOW_MOVEMENTS.items()},
}


@pytest.mark.parametrize("text", CHECKS)
def test_slow_movement(text):
    check, share = CHECKS[text]
    assert sum(check(rng) for rng in generators(100)) >= 100 * share


@pytest.mark.parametrize(("length", "slope"), [(200, 0.2), (500, 0.02), (1_000, -0.01)])
def test_a_ramp_is_dated_at_its_start_and_its_end(length, slope):
    found = [sw.detect(streams.ramp(rng, length, slope)) for rng in generators(50)]
    trends = [[each for each in changes if each.kind == "trend"] for changes in found]
    right = [pair for pair in trends if len(pair) == 2 and "stopped" in pair[1].summary]
    assert len(right) >= at_least(0.9, len(found))
    places = np.median([[each.index for each in pair] for pair in right], axis=0)
    assert places == pytest.approx([CHANGE, CHANGE + length], abs=length / 10)


@pytest.mark.parametrize(
    ("interval", "unit"), [(None, "a point"), (15, "a minute"), (300, "an hour")]
)
def test_a_trend_states_the_slope_that_the_series_has(interval, unit):
    slopes = []
    for rng in generators(20):
        values = rng.normal(500, 5, 600) + 0.5 * np.maximum(np.arange(600) - 400, 0)
        times = interval and interval * np.arange(600.0)
        trend = next(each for each in sw.detect(values, times) if each.kind == "trend")
        slopes.append(float(re.search(f"began to rise .* by (.+) {unit}$", trend.summary)[1]))
    points = {"a point": 1, "a minute": 4, "an hour": 12}[unit]
    assert np.median(slopes) == pytest.approx(0.5 * points, rel=0.2)


@pytest.mark.parametrize("slope", [1, -0.001, 1e6])
def test_a_straight_line_is_quiet(slope):
    assert sw.detect(5 + slope * np.arange(3_000)) == []


def test_a_random_walk_is_nearly_quiet_but_a_leap_in_it_is_found():
    values = streams.random_walk(np.random.default_rng(0), 40_000)
    values[30_000:] += 15
    found = [change.index for change in sw.detect(values)]
    assert 30_000 in found
    assert len(found) <= 1 + 5 * 4


@pytest.mark.parametrize("seed", range(3))
def test_a_sine_is_quiet_with_its_season_and_nearly_so_without(seed):
    values = streams.sine(np.random.default_rng(seed), 33)
    assert sw.detect(values, season=SEASON) == []
    assert sum(change.detected_index >= 3 * SEASON for change in sw.detect(values)) <= 3


def test_a_step_on_a_season_is_found_soon_and_leaves_no_echo():
    right = 0
    for rng in generators(200):
        values, at = streams.sine(rng, 14), rng.integers(5 * SEASON, 7 * SEASON)
        values[at:] += 1.5
        delays = [change.detected_index - at for change in sw.detect(values, season=SEASON)]
        right += len(delays) == 1 and 0 <= delays[0] < 60
    assert right >= at_least(0.9, 200)


@pytest.mark.parametrize("season", [2, 7, 24])
def test_a_short_season_does_not_swallow_a_step(season):
    found = []
    for rng in generators(20):
        values = rng.normal(size=3_000) + np.resize(rng.normal(0, 10, season), 3_000)
        values[1_500:] += 5
        found.append([change.index for change in sw.detect(values, season=season)])
    assert [indices[0] for indices in found] == pytest.approx([1_500] * 20, abs=2)
    assert sum(len(indices) == 1 for indices in found) >= 18


@pytest.mark.parametrize("every", [400, 1_000])
def test_steps_a_few_cycles_apart_are_not_taken_for_the_season(every):
    levels = np.repeat([0, 6, 0, 6, 0], [1_000, every, every, every, every])
    values = np.random.default_rng(0).normal(levels)
    found = [change.index for change in sw.detect(values, season=SEASON)]
    assert found == [1_000 + number * every for number in range(4)]


def test_an_outage_on_a_season_is_reported_at_both_ends_in_real_units():
    values = 100 + streams.sine(np.random.default_rng(0), 12)
    values[2_000:2_100] -= 20
    down, up = sw.detect(values, season=SEASON)
    assert (down.index, up.index) == (2_000, 2_100)
    seen = np.median(values[2_000 : down.detected_index + 1])
    assert down.channels[0].after.median == pytest.approx(seen, abs=1)


@pytest.mark.parametrize("seed", range(5))
def test_a_counter_is_watched_as_a_rate_through_uneven_times_and_resets(seed):
    rng = np.random.default_rng(seed)
    gaps = np.repeat([5, 30, 10], 600) * rng.uniform(0.5, 1.5, 1_800)
    totals = (rng.normal(np.repeat([100, 150], [1_500, 300]), 5) * gaps).cumsum()
    for reset in (300, 900):
        totals[reset:] -= totals[reset]
    [change] = sw.detect(totals, gaps.cumsum(), counter=True, channels=["requests"])
    assert change.index == 1_500
    assert change.summary.startswith("the rate of requests rose from ")
    assert change.channels[0].before.median == pytest.approx(100, abs=1.5)


def test_a_counter_that_grows_evenly_is_quiet():
    times = 1.8e9 + np.random.default_rng(0).uniform(14, 16, 2_000).round(3).cumsum()
    assert sw.detect(1e6 + 0.1 * np.arange(2_000), counter=True) == []
    assert sw.detect(1e6 + 3 * (times - times[0]), times, counter=True) == []
