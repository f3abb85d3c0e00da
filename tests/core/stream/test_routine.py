"""The long memory: routine, novelty, and the settings that go with them."""

import numpy as np
import pytest

import shiftwatch as sw
from benchmarks.detector.scenarios import DAY, clock, office, raised
from tests.support.chance import at_least, generators


def bursts(heights, lengths, seed=0):
    """Unit noise around 100 with a burst every 300 points, from 300 on."""
    values = np.random.default_rng(seed).normal(100, 1, 300 * len(heights) + 600)
    for number, (height, length) in enumerate(zip(heights, lengths, strict=True), 1):
        values[300 * number : 300 * number + length] += height
    return values


def outline(changes):
    return [(change.index, change.direction, change.routine) for change in changes]


def test_the_fourth_like_burst_is_routine_at_both_ends():
    values = bursts([20] * 6, [20] * 6)
    every = [
        (300 * number + offset, direction, number > 3)
        for number in range(1, 7)
        for offset, direction in ((0, "up"), (20, "down"))
    ]
    assert outline(sw.detect(values, report_routine=True)) == every
    assert outline(sw.detect(values)) == every[:6]


def test_a_burst_that_outgrows_its_precedents_is_reported_at_once():
    *_, up, down = sw.detect(bursts([20] * 5 + [40], [20] * 6))
    assert (up.index, up.detected_index, down.index) == (1_800, 1_804, 1_820)


def test_a_burst_that_outlasts_its_precedents_is_reported_from_its_start():
    values = bursts([20] * 6, [20] * 5 + [200])
    *_, up, down = sw.detect(values)
    assert (up.index, down.index) == (1_800, 2_000)
    assert 1_820 < up.detected_index < 1_840
    told = outline(sw.detect(values, report_routine=True))
    assert told[-3:] == [(1_520, "down", True), (1_800, "up", False), (2_000, "down", False)]


def test_a_routine_change_is_reported_when_it_is_over_with_its_own_levels():
    *_, up, down = sw.detect(bursts([20] * 6, [100] * 6), report_routine=True)
    assert (up.index, up.routine, down.index) == (1_800, True, 1_900)
    assert 1_900 < up.detected_index <= down.detected_index < 1_910
    assert up.channels[0].after.median == pytest.approx(120, abs=1)


@pytest.mark.parametrize("dim", [1, 3])
def test_a_routine_change_that_still_holds_ends_a_whole_series_once(dim):
    values = np.column_stack([bursts([20] * 6, [100] * 6, seed) for seed in range(dim)])[:1_850]
    streamed = sw.Detector(dim, report_routine=True).update(values)
    *earlier, last = sw.detect(values, report_routine=True)
    assert earlier == streamed
    assert (last.index, last.detected_index, last.routine) == (1_800, 1_849, True)
    assert last.channels[0].after.median == pytest.approx(120, abs=1)


def test_rises_are_no_precedent_for_a_fall():
    assert sw.detect(bursts([20] * 5 + [-20], [20] * 6))[-2].index == 1_800


@pytest.mark.parametrize("flaps", [2, 10])
def test_an_outage_after_short_ones_is_reported(flaps):
    values = [1] * 150 + ([1] * 50 + [0] * 10) * flaps + [1] * 50
    last = sw.detect(values + [0] * 2_000)[-1]
    assert (last.index, last.summary) == (len(values), "value fell from 1 to 0 (-100%)")


@pytest.mark.parametrize("seed", range(5))
def test_reporting_routine_only_adds_events(seed):
    rng = np.random.default_rng(seed)
    values = bursts(rng.uniform(-15, 15, 30), rng.integers(5, 200, 30), seed)
    every = sw.detect(values, report_routine=True)
    assert every != [change for change in every if not change.routine] == sw.detect(values)
    assert len({change.index for change in every}) == len(every)


def test_novelty_is_zero_inside_the_past_range_and_grows_outside():
    changes = sw.detect(bursts([20, 10, 40, 200], [50] * 4), report_routine=True)
    first, inside, twice, far = (each.novelty for each in changes if each.direction == "up")
    assert inside == 0 < twice < far
    assert first > 1
    assert twice == pytest.approx(18 / 24, abs=0.15)
    assert {each.novelty for each in changes if each.direction == "down"} == {0}


def test_novelty_remembers_what_the_history_has_dropped():
    values = np.random.default_rng(0).normal(100, 1, 60_000)
    values[1_000:1_100] += 50
    values[59_000:] += 30
    assert sw.detect(values)[-1].novelty == 0


@pytest.mark.parametrize(("height", "count"), [(3, 0), (-3, 0), (8, 1), (-8, 1)])
def test_min_change_is_a_share_of_the_level(height, count):
    values = np.random.default_rng(0).normal(100, 0.2, 1_500) + height * (np.arange(1_500) >= 500)
    assert len(sw.detect(values)) == 1
    assert len(sw.detect(values, min_change=0.05)) == count


def test_a_leak_is_reported_once_it_passes_min_change():
    values = np.random.default_rng(0).normal(100, 0.2, 3_000)
    values[500:] += 0.005 * np.arange(2_500)
    first = sw.detect(values, min_change=0.05)[0]
    assert first.direction == "up"
    assert 1_400 < first.detected_index < 2_100


@pytest.mark.parametrize("season", [None, "1d", "24h", DAY])
def test_a_daily_pattern_hides_no_step(season):
    right = 0
    for rng in generators(20):
        values, at = office(rng, 9), 7 * DAY + rng.integers(DAY)
        values[at:] += 90
        changes = raised(sw.detect(values, clock(9), season=season), 4 * DAY)
        right += [each.index for each in changes] == pytest.approx([at], abs=3)
    assert right >= 18


def test_a_short_job_that_spans_two_bins_at_varying_times_is_learnt():
    quiet = 0
    for rng in generators(200):
        values = rng.normal(20, 2, 21 * DAY)
        for start in rng.integers(200) + DAY * np.arange(21) + rng.integers(13, size=21):
            values[start : start + 6] += 60
        quiet += len(raised(sw.detect(values, clock(21)), 4 * DAY)) <= 2
    assert quiet >= at_least(0.95, 200)


def test_a_ramp_on_a_daily_curve_is_reported_once_no_clock_shift_explains_it():
    points, found = np.arange(2_500), 0
    levels = 100 + 15 * np.sin(2 * np.pi * points / DAY) + 0.2 * np.maximum(points - 2_400, 0)
    for rng in generators(100):
        found += bool(raised(sw.detect(rng.normal(levels), clock(9)[: len(points)]), 2_400))
    assert found >= at_least(0.97, 100)


def test_an_absent_rise_is_told_against_what_was_expected():
    values = office(np.random.default_rng(0), 8)
    values[7 * DAY :] = np.random.default_rng(1).normal(100, 15, DAY)
    first = raised(sw.detect(values, clock(8)), 7 * DAY)[0]
    assert first.summary.startswith("value stayed at ")
    assert first.channels[0].before.median == pytest.approx(500, abs=30)


def test_with_season_off_the_clock_makes_no_difference():
    values = office(np.random.default_rng(0), 8)
    timed = sw.detect(values, clock(8), season="off", report_routine=True)
    assert outline(timed) == outline(sw.detect(values, report_routine=True)) != []


@pytest.mark.parametrize("wrong", [0.0, 4e9])
def test_one_wrong_date_costs_no_memory(wrong):
    values, times = office(np.random.default_rng(0), 9), clock(9)
    times[6 * DAY + 7] = wrong
    assert raised(sw.detect(values, times), 3 * DAY) == []


@pytest.mark.parametrize("first", [1, 2, 100])
def test_a_counter_stamped_by_the_batch_is_watched_as_if_it_had_no_times(first):
    totals = np.random.default_rng(0).normal(np.repeat([50, 80], [700, 300]), 3).cumsum()
    stamps = 1.8e9 + (np.arange(1_000) + 100 - first) // 100
    found = sw.detect(totals, stamps, counter=True)
    assert outline(found) == outline(sw.detect(totals, counter=True)) == [(700, "up", False)]


@pytest.mark.parametrize("season", ["", "1", "d", "1y", "-1d", "0s", "1 d", "400d"])
def test_a_season_that_is_no_duration_is_refused(season):
    with pytest.raises(sw.InputError, match="season"):
        sw.Detector(season=season)


def test_a_duration_needs_timestamps():
    detector = sw.Detector(season="1d")
    with pytest.raises(sw.InputError, match="are needed for a season of '1d'"):
        detector.update([1, 2])
    assert detector.count == 0
