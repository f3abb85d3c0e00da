"""The `gpw` method, against the batch test of the same name and the paper's experiment."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import shiftwatch as sw
from benchmarks.paper import change_points

WINDOW = 66


def detect(values, timestamps=None, **settings):
    return sw.detect(values, timestamps, method="gpw", **settings)


def noise(windows, dim, seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((windows * WINDOW, dim)) * np.sqrt(np.arange(1, dim + 1))


def weighted_covariance(points, forgetting):
    weights = forgetting ** np.arange(len(points))[::-1]
    return np.cov(points.T, aweights=weights, ddof=0)


@pytest.mark.parametrize(("dim", "window", "forgetting"), [(1, 66, 0.998), (3, 40, 0.99)])
def test_it_is_the_papers_test_on_adjacent_windows(dim, window, forgetting):
    series = 1000 + noise(30, dim, seed=1) * np.linspace(1, 4, 30 * WINDOW)[:, np.newaxis]
    expected, cuts = [], range(window, len(series) - window + 1, window)
    for cut in cuts:
        covariances = (weighted_covariance(series[:end], forgetting) for end in (cut, cut + window))
        result = sw.gpw_test(series[cut - window : cut], series[cut : cut + window], *covariances)
        if result.lognormal_pvalue <= 0.3:
            expected.append((cut, cut + window - 1))
    changes = detect(series, window=window, forgetting=forgetting, alpha=0.3)
    assert [(change.index, change.detected_index) for change in changes] == expected
    assert 3 < len(expected) < len(cuts) - 3


@pytest.mark.parametrize(("dim", "runs", "windows"), [(1, 1, 1500), (8, 1, 1500), (8, 400, 3)])
def test_quiet_windows_are_rejected_at_about_alpha_also_at_first(dim, runs, windows):
    tests = runs * (windows - sw.Detector(dim, method="gpw").points_needed // WINDOW + 1)
    alarms = sum(len(detect(1000 + noise(windows, dim, seed))) for seed in range(runs))
    interval = stats.binomtest(alarms, tests).proportion_ci(0.999)
    assert interval.low < 0.025
    assert interval.high > 0.025 / 2


@pytest.mark.parametrize("shift", change_points.SHIFTS)
def test_the_papers_experiment_reaches_its_rand_index(shift):
    rng = np.random.default_rng(shift)
    cases = [change_points.generate(shift, rng) for _ in range(100)]
    scores = [change_points.rand_index([at], change_points.gpw(series)) for series, at in cases]
    assert np.mean(scores) > change_points.TARGET - 2 * stats.sem(scores)


@pytest.mark.parametrize(("dim", "needed"), [(1, 132), (6, 132), (8, 198), (64, 726)])
def test_it_learns_until_it_can_estimate_the_covariance(dim, needed):
    detector, series = sw.Detector(dim, method="gpw"), noise(needed // WINDOW, dim, seed=2)
    series[WINDOW:, 0] += 1000 * (np.arange(needed - WINDOW) // WINDOW % 2 == 0)
    assert detector.points_needed == needed
    assert detector.update(series[:-1]) == []
    assert (detector.status, detector.points_needed) == ("learning", 1)
    detector.update(series[-1])
    assert detector.status == "watching"


def test_batches_restores_and_units_make_no_difference():
    series, _ = change_points.generate(3, np.random.default_rng(3))
    whole = detect(series, alpha=0.2)
    detector, pieces = sw.Detector(8, method="gpw", alpha=0.2), []
    for batch in np.split(series, np.sort(np.random.default_rng(4).integers(2000, size=40))):
        pieces += detector.update(batch)
        detector = sw.Detector.from_bytes(detector.to_bytes())
    assert len(whole) > 1
    assert pieces == whole
    for moved in (1e-6 * series, 1e6 * series, 1e9 + series):
        assert [each.index for each in detect(moved, alpha=0.2)] == [each.index for each in whole]


@pytest.mark.parametrize(
    ("scale", "shift", "kind", "direction"),
    [(1, 5, "level", "up"), (1, -5, "level", "down"), (4, 0, "spread", "up")],
)
@pytest.mark.parametrize("dim", [1, 3])
def test_a_change_is_explained(dim, scale, shift, kind, direction):
    series = noise(11, dim, seed=5)
    series[660:, 0] = scale * series[660:, 0] + shift
    [change] = detect(series, alpha=1e-4, channels=list("abc")[:dim])
    assert (change.index, change.kind, change.direction) == (660, kind, direction)
    assert change.channels[0].name == "a"
    assert change.score > 1


def test_a_lost_correlation_names_its_pair():
    series = np.random.default_rng(6).standard_normal((11 * WINDOW, 4))
    series[:660, 3] = 0.95 * series[:660, 1] + math.sqrt(1 - 0.95**2) * series[:660, 3]
    [change] = detect(series, alpha=1e-4, channels=list("abcd"))
    assert (change.kind, change.direction) == ("correlation", "down")
    assert {channel.name for channel in change.channels[:2]} == {"b", "d"}


def test_min_effect_silences_a_small_change_only():
    series = noise(11, 1, seed=7)
    for shift, found in [(1.5, []), (5, [660])]:
        moved = series + shift * (np.arange(len(series)) >= 660)[:, np.newaxis]
        assert [change.index for change in detect(moved, alpha=1e-4)] == [660]
        assert [change.index for change in detect(moved, alpha=1e-4, min_effect=3)] == found


@pytest.mark.parametrize("level", [0, 0.1, 1e9 + 0.1])
def test_a_constant_is_quiet_until_it_moves(level):
    [change] = detect([level] * 660 + [level + 1] * 200)
    assert (change.index, change.kind) == (660, "level")
    assert json.dumps(change.to_dict(), allow_nan=False)


def test_constant_and_repeated_channels_are_harmless():
    series = noise(11, 2, seed=8)[:, [0, 0, 1, 1]] * [1, 1, 0, 1] + 0.1
    assert detect(series, alpha=1e-4) == []
    series[660:, 3] += 5
    [change] = detect(series, alpha=1e-4, channels=list("abcd"))
    assert change.channels[0].name == "d"


def test_a_point_with_a_gap_is_skipped_but_keeps_its_index():
    series = noise(12, 2, seed=9)
    series[20:30, 1] = np.nan
    series[670:] += 5
    change = detect(series, 15 * np.arange(len(series)), alpha=1e-4)[0]
    assert (change.index, change.time.timestamp()) == (670, 15 * 670)
