"""Inputs on which change detectors commonly go wrong."""

from datetime import UTC, datetime

import numpy as np
import pytest

import shiftwatch as sw
from tests.support.chance import at_least, generators


def seeded(test):
    """Run a test on several seeds. Each case gets a generator of its own."""
    return pytest.mark.parametrize("seed", range(5))(test)


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def indices(changes):
    return [change.index for change in changes]


@pytest.mark.parametrize("level", [0, 0.1, -7, 1e9, 1e-300])
@pytest.mark.parametrize("options", [{}, {"season": 24}, {"counter": True}])
def test_equal_values_are_quiet(level, options):
    assert sw.detect([level] * 500, **options) == []
    assert sw.detect([[level] * 3] * 500, **options) == []


@seeded
def test_counts_that_begin_after_zeros_are_one_event(seed):
    counts = np.random.default_rng(seed).poisson(20, 800)
    [change] = sw.detect([*[0] * 200, *counts])
    assert (change.index, change.kind, change.direction) == (200, "level", "up")


def test_a_rising_error_rate_is_one_event():
    rng, runs = np.random.default_rng(0), 200
    found = [sw.detect(rng.random(2_000) < np.repeat([0.01, 0.2], 1_000)) for _ in range(runs)]
    single = [changes[0] for changes in found if len(changes) == 1]
    assert len(single) >= at_least(0.9, runs)
    assert {change.direction for change in single} == {"up"}
    assert np.median([abs(change.index - 1_000) for change in single]) <= 10


@pytest.mark.parametrize("at", [40, 103, 300, 777])
@pytest.mark.parametrize("spread", [0, 1])
def test_a_clean_step_is_placed_exactly(at, spread):
    values = spread * noise(at, at + 200) + 10 * (np.arange(at + 200) >= at)
    assert indices(sw.detect(values)) == [at]


@seeded
def test_missing_points_keep_their_index_and_the_step_its_time(seed):
    values = noise(seed, 300) + 10 * (np.arange(300) >= 100)
    values[20:30] = np.nan
    [change] = sw.detect(values, 1_800_000_000 + 60 * np.arange(300))
    assert change.index == 100
    assert change.time == datetime.fromtimestamp(1_800_006_000, UTC)


@seeded
@pytest.mark.parametrize("length", [12, 50, 300])
def test_an_excursion_is_two_events(seed, length):
    up, down = sw.detect(noise(seed, 600 + length) + np.repeat([0, 5, 0], [300, length, 300]))
    assert (up.direction, down.direction) == ("up", "down")
    assert [up.index, down.index] == pytest.approx([300, 300 + length], abs=1)


@pytest.mark.parametrize("lengths", [(300, 200, 300), (70, 260, 600)])
def test_buckets_report_neither_a_step_nor_its_return_again(lengths):
    levels = np.repeat([0, 5, 0], lengths)
    counts = [len(sw.detect(rng.normal(levels))) for rng in generators(200)]
    assert counts.count(2) >= at_least(0.99, 200)


@seeded
@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize("spike", [[40], [300], [599], [300, 301], [598, 599], range(300, 304)])
def test_a_spike_is_no_event(seed, spread, spike):
    values = spread * noise(seed, 600)
    values[spike] += 50
    assert sw.detect(values) == []


@seeded
def test_constant_and_identical_channels_hide_nothing(seed):
    values = noise(seed, 3_000, 8)
    values[:, 0], values[:, 2] = 7, values[:, 1]
    values[2_500:, 5] += 3
    [change] = sw.detect(values)
    assert change.index == pytest.approx(2_500, abs=3)
    assert change.channels[0].name == "channel 5"


@seeded
@pytest.mark.parametrize("gap", [slice(500, 900), slice(0, 900), slice(0, None)])
def test_the_other_channels_are_watched_while_one_is_missing(seed, gap):
    values = noise(seed, 1_500, 8)
    values[gap, 3] = np.nan
    values[700:, 6] += 3
    [change] = sw.detect(values)
    assert change.channels[0].name == "channel 6"
    assert 700 <= change.detected_index < 730


@pytest.mark.parametrize(
    ("options", "needed"),
    [({}, 32), ({"counter": True}, 33), ({"season": 288}, 320), ({"season": 7}, 186)],
)
def test_it_says_how_many_points_it_still_needs(options, needed):
    detector = sw.Detector(**options)
    for count in range(needed):
        assert (detector.status, detector.points_needed) == ("learning", needed - count)
        detector.update(count)
    assert (detector.status, detector.points_needed) == ("watching", 0)


def test_memory_and_saved_size_stay_flat_over_ten_million_points():
    rng, detector, sizes = np.random.default_rng(0), sw.Detector(), set()
    for _ in range(100):
        detector.update(rng.normal(size=100_000))
        sizes.add((detector.nbytes, len(detector.to_bytes())))
    assert len({memory for memory, _ in sizes}) == 1
    assert all(saved < memory <= 40_000 for memory, saved in sizes)


def test_a_channel_that_keeps_flapping_goes_quiet_until_it_does_something_new():
    values = noise(0, 4_000) + np.tile(np.repeat([0, 10], 20), 100)
    values[3_500:] += 100
    found = indices(sw.detect(values))
    assert len([index for index in found if index < 3_500]) <= 14
    assert 3_500 in found


@pytest.mark.parametrize("season", [None, "off", "1h", "1d", "1w", 7, 288, 336, 40_320])
@pytest.mark.parametrize("counter", [False, True])
def test_a_channel_takes_at_most_40_kb(season, counter):
    detector = sw.Detector(season=season, counter=counter)
    assert detector.nbytes <= 40_000


def test_bursts_among_zeros_that_grow_are_a_rise():
    rises = 0
    for rng in generators(20):
        bursts = rng.exponential(np.repeat([100, 1_200], [400, 300]))
        changes = sw.detect(bursts * (rng.random(700) < np.repeat([0.2, 0.35], [400, 300])))
        rises += any(each.direction == "up" and each.detected_index >= 400 for each in changes)
        assert not any("from 0 to 0" in f"{each.summary}$".replace("0.", "") for each in changes)
    assert rises >= 18


def test_a_burst_at_the_start_of_a_regime_hides_no_later_step():
    found = 0
    for rng in generators(400):
        values = rng.normal(100, 1, 640) + np.repeat([0, 5, 7], [400, 200, 40])
        values[400:406] += rng.exponential(30, 6)
        found += any(abs(each.index - 600) <= 5 for each in sw.detect(values, report_routine=True))
    assert found >= at_least(0.8, 400)


def test_a_step_to_a_far_noisier_level_is_found_within_twelve_points():
    found = 0
    for rng in generators(300):
        values = np.append(rng.normal(100, 1, 200), rng.normal(175, 30, 12))
        found += any(change.kind == "level" for change in sw.detect(values))
    assert found >= at_least(0.97, 300)


def test_indices_count_on_past_32_bits():
    detector = sw.Detector()
    detector._stream["count"] = first = 2**32 - 103
    [change] = detector.update(noise(0, 200) + 10 * (np.arange(200) >= 100))
    assert (change.index, change.detected_index) == (first + 100, first + 104)
