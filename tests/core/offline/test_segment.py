import math

import numpy as np
import pytest
from scipy.signal import lfilter

import shiftwatch as sw

NOISE = {
    "normal": lambda rng, n: rng.normal(size=n),
    "log-normal": lambda rng, n: 100 + rng.lognormal(size=n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "two modes": lambda rng, n: rng.normal(size=n) + 30 * (rng.random(n) < 0.3),
    "four channels": lambda rng, n: rng.lognormal(size=(n, 4)),
}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def step(n, at, size):
    return size * (np.arange(n) >= at)


def found(values, *arguments, **options):
    return [(each.index, each.kind) for each in sw.segment(values, *arguments, **options)]


def is_one_near(changes, index, kind, margin):
    return [(abs(at - index) <= margin, own) for at, own in changes] == [(True, kind)]


@pytest.mark.parametrize(("n", "at"), [(8, 4), (20, 10), (35, 22), (60, 5), (60, 57)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_large_step_in_a_short_series_gets_its_exact_index(n, at, sign):
    runs = [found(noise(n, seed=seed) + step(n, at, 20 * sign)) for seed in range(100)]
    assert all((at, "level") in run for run in runs)
    assert sum(len(run) > 1 for run in runs) <= 4  # alpha, and three standard errors


@pytest.mark.parametrize("name", NOISE)
@pytest.mark.parametrize("n", [25, 300])
def test_a_series_with_no_change_gives_an_event_somewhat_less_often_than_alpha(name, n):
    rng, runs, alpha = np.random.default_rng(n), 500, 0.1
    share = np.mean([bool(sw.segment(NOISE[name](rng, n), alpha=alpha)) for _ in range(runs)])
    assert alpha / 5 < share < alpha + 3 * math.sqrt(alpha * (1 - alpha) / runs)


@pytest.mark.parametrize("memory", [0.5, 0.9])
def test_noise_that_wanders_is_quiet_and_a_step_in_it_is_found(memory):
    runs = [lfilter([1], [1, -memory], noise(1000, seed=seed)) for seed in range(20)]
    assert sum(bool(found(run)) for run in runs) <= 1
    assert sum(found(run + step(1000, 600, 15)) == [(600, "level")] for run in runs) >= 18


@pytest.mark.parametrize("memory", [0.5, 0.9])
@pytest.mark.parametrize("n", [20, 35, 60])
def test_a_swell_in_a_short_series_is_seldom_a_change(memory, n):
    runs, most = 400, 0.1
    series = lfilter([1], [1, -memory], noise(runs, 50 + n, seed=n))[:, 50:]
    share = np.mean([bool(found(each)) for each in series])
    assert share < most + 2 * math.sqrt(most * (1 - most) / runs)


def test_a_daily_cycle_whose_noise_grows_with_it_has_no_steps():
    day = 1.2 + np.sin(np.arange(2000) * 2 * np.pi / 288)
    runs = [day * (1 + 0.03 * noise(2000, seed=seed)) for seed in range(10)]
    assert sum(len(found(run)) for run in runs) < len(runs)  # of 14 rises and falls in each
    assert all((1000, "level") in found(run + step(2000, 1000, 1)) for run in runs)


def test_a_step_in_the_last_three_points_of_a_wandering_series_is_found():
    values = lfilter([1], [1, -0.9], noise(1000)) + step(1000, 997, 20)
    assert found(values) == [(997, "level")]


def runners(seed, speeds, shares, later_shares=None):
    """120 runs with noise of 0.5%. Each is on one of several kinds of runner."""
    rng = np.random.default_rng(seed)
    kinds = [rng.choice(speeds, 90, p=shares), rng.choice(speeds, 30, p=later_shares or shares)]
    return 100 * np.concatenate(kinds) * (1 + 0.005 * rng.normal(size=120))


@pytest.mark.parametrize(
    ("speeds", "shares", "change"),
    [
        ([1, 1.13], [0.6, 0.4], 0.05),
        ([1, 1.13], [0.6, 0.4], -0.05),
        ([1, 1.13], [0.85, 0.15], 0.05),
        ([1, 1.3], [0.5, 0.5], 0.02),
        ([1, 1.13, 1.3], [0.4, 0.3, 0.3], 0.05),
    ],
)
def test_a_shift_on_several_kinds_of_runner_is_one_change_of_level(speeds, shares, change):
    wanted = [(True, "level", "up" if change > 0 else "down")]
    right = 0
    for seed in range(100):
        changes = sw.segment(runners(seed, speeds, shares) * (1 + step(120, 90, change)))
        right += [(abs(c.index - 90) <= 1, c.kind, c.direction) for c in changes] == wanted
    assert right >= 88  # 95%, less three standard errors


def test_the_size_of_a_shift_does_not_depend_on_which_runners_were_drawn():
    runs = (runners(seed, [1, 1.13], [0.6, 0.4]) * (1 + step(120, 90, 0.05)) for seed in range(50))
    channels = [change.channels[0] for run in runs for change in sw.segment(run)]
    shifts = [each.after.median / each.before.median - 1 for each in channels]
    assert np.mean(np.abs(np.array(shifts) - 0.05) < 0.03) > 0.9


def test_a_change_in_the_mix_of_runners_is_one_change():
    runs = [found(runners(seed, [1, 1.13], [0.85, 0.15], [0.15, 0.85])) for seed in range(100)]
    assert sum(len(run) == 1 and abs(run[0][0] - 90) <= 8 for run in runs) >= 88


def _spread_of_wander(seed):
    return lfilter([1], [1, -0.7], noise(600, seed=seed)) * (1 + step(600, 300, 2))


def _spread(seed):
    return noise(600, seed=seed) * (1 + step(600, 300, 1))


def _correlation(seed):
    points = noise(600, 2, seed=seed)
    points[:300, 1] = 0.9 * points[:300, 0] + 0.436 * points[:300, 1]
    return points


def _one_channel(seed):
    return noise(600, 8, seed=seed) + np.outer(step(600, 300, 2), np.eye(8)[3])


def _drift(seed):
    return noise(600, seed=seed) + 0.1 * np.maximum(np.arange(600) - 300, 0)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (_spread, "spread"),
        (_spread_of_wander, "spread"),
        (_correlation, "correlation"),
        (_one_channel, "level"),
        (_drift, "trend"),
    ],
)
def test_each_kind_of_change_is_one_event(make, kind):
    assert sum(is_one_near(found(make(seed)), 300, kind, 25) for seed in range(20)) >= 17


def test_a_ramp_between_two_levels_is_its_two_ends():
    first, second = sw.segment(noise(600) + np.clip(np.arange(600) - 200, 0, 100) / 5)
    assert (first.index, second.index) == pytest.approx((200, 300), abs=5)
    assert "began to rise" in first.summary
    assert "stopped rising" in second.summary


def test_a_drift_from_end_to_end_is_a_trend():
    assert [kind for _, kind in found(noise(200) + np.arange(200))] == ["trend"]


def test_a_random_walk_is_seldom_a_trend():
    assert np.mean([bool(found(noise(600, seed=seed).cumsum())) for seed in range(200)]) < 0.2


def ramp(n, start, stop, size):
    return size * np.clip((np.arange(n) - start) / (stop - start), 0, 1)


def test_a_ramp_does_not_hide_a_later_step():
    for seed in range(10):
        changes = found(noise(900, seed=seed) + ramp(900, 200, 400, 100) + step(900, 700, 8))
        assert [kind for _, kind in changes] == ["trend", "trend", "level"]
        assert changes[-1][0] == 700


def test_a_gradual_rise_and_fall_in_noise_that_wanders_are_both_found():
    hill = ramp(1000, 300, 340, 8) - ramp(1000, 700, 740, 8)
    runs = [found(lfilter([1], [1, -0.3], noise(1000, seed=seed)) + hill) for seed in range(20)]
    assert sum({round(at - 20, -2) for at, _ in run} == {300, 700} for run in runs) >= 18


def test_steps_that_follow_each_other_stay_steps():
    for levels in ([0, 20, 0, 20, 0, 20], [0, 20, 40, 60, 80, 100]):
        values = noise(60) + np.repeat(levels, 10)
        assert found(values) == [(at, "level") for at in range(10, 60, 10)]


def test_levels_are_those_of_whole_segments():
    values = noise(3000) + step(3000, 1000, 10)
    (change,) = sw.segment(values, 1.8e9 + np.arange(3000), channels=["p50"])
    (channel,) = change.channels
    assert channel.before.median == pytest.approx(np.median(values[:1000]), abs=0.01)
    assert channel.after.median == pytest.approx(np.median(values[1000:]), abs=0.01)
    assert (channel.name, change.time.timestamp()) == ("p50", 1.8e9 + 1000)
    assert change.score >= 1


def test_a_million_points():
    levels = np.cumsum(np.random.default_rng(1).choice([-8, 8], 50))
    assert [at for at, _ in found(noise(10**6) + np.repeat(levels, 20_000))] == list(
        range(20_000, 10**6, 20_000)
    )


@pytest.mark.parametrize("marked_by", ["timestamps", "keys"])
def test_repeats_count_once(marked_by):
    commits = np.repeat(np.arange(60), 10)
    marks = {marked_by: 1.8e9 + commits if marked_by == "timestamps" else list(map(hex, commits))}
    runs = [noise(60, seed=seed)[commits] + 0.2 * noise(600, seed=seed + 50) for seed in range(40)]
    assert sum(bool(found(run, **marks)) for run in runs) <= 2
    assert found(runs[0] + step(600, 250, 20), **marks) == [(250, "level")]


def test_missing_values_keep_their_index():
    values = noise(60, 2) + step(60, 30, 20)[:, np.newaxis]
    values[5:12, 0], values[:, 1] = np.nan, np.inf
    assert found(values) == [(30, "level")]


@pytest.mark.parametrize("unit", [1e-300, 1, 1e298])
def test_the_unit_does_not_matter(unit):
    wandering = lfilter([1], [1, -0.7], noise(1000))
    assert found(unit * (wandering + step(1000, 400, 20))) == [(400, "level")]


@pytest.mark.filterwarnings("error")
def test_the_largest_numbers_overflow_nothing():
    assert found(np.repeat([-1.7e308, 1.7e308], 30)) == [(30, "level")]
    points = np.random.default_rng(0).normal(size=(300, 2))
    points[150:, 1] = points[150:, 0]
    assert found(1e200 * points) == found(points)
    assert [kind for _, kind in found(points)] == ["correlation"]


def test_constants():
    assert found(np.ones(50)) == []
    assert found([0] * 20 + [1] * 20) == [(20, "level")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": [1.0] * 7}, "values: has too few points: 7"),
        ({"values": []}, "values: has too few points: 0"),
        ({"values": np.ones((9, 2, 2))}, "values: must have shape"),
        ({"values": ["a"] * 9}, "values: 'a' is not a number"),
        ({"values": range(20), "timestamps": [1.8e9] * 20}, "share a time count as one"),
        ({"values": range(20), "keys": "abc"}, "keys: must be a frame's column"),
        ({"values": range(20), "keys": [1, 2]}, "keys: got 2 for 20"),
        ({"values": range(20), "alpha": 0}, "alpha: must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(sw.InputError, match=message):
        sw.segment(**arguments)
