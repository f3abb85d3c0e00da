import math

import numpy as np
import pytest
from scipy import stats

import shiftwatch as sw

TESTS = [sw.gw_test, sw.wft_test, sw.ftmin_test, sw.ftfish_test, sw.gpw_test]
LAWS = {
    "skewed": lambda rng, shape: 100 + rng.lognormal(size=shape),
    "heavy": lambda rng, shape: rng.standard_cauchy(shape),
    "tied": lambda rng, shape: rng.integers(0, 3, shape),
}
every_test = pytest.mark.parametrize("test", TESTS)


@every_test
@pytest.mark.parametrize("law", LAWS)
def test_it_rejects_a_true_null_as_often_as_alpha(test, law):
    pairs = [
        pair for pair in LAWS[law](np.random.default_rng(1), (500, 2, 10)) if np.ptp(pair, 1).all()
    ]
    options = {"alpha": 0.25, "calibration": "permutation", "draws": 39}
    share = np.mean([test(x, y, **options).reject for x, y in pairs])
    assert share == pytest.approx(0.25, abs=3 * math.sqrt(0.25 * 0.75 / len(pairs)))


def test_its_pvalue_is_that_of_all_the_splits():
    x, y = np.random.default_rng(2).lognormal(size=(2, 7)) + np.array([[0], [0.8]])
    exact = stats.permutation_test(
        (x, y),
        lambda a, b, axis: np.mean((np.sort(a, axis) - np.sort(b, axis)) ** 2, axis),
        alternative="greater",
    ).pvalue
    drawn = sw.gw_test(x, y, calibration="permutation", draws=20_000).pvalue
    assert drawn == pytest.approx(exact, abs=3 * math.sqrt(exact / 20_000))


@every_test
def test_it_keeps_the_statistic_is_seeded_and_finds_a_shift(test):
    x, y = np.random.default_rng(3).lognormal(size=(2, 200))
    result = test(x, y[:150], calibration="permutation")
    assert result == test(x, y[:150], calibration="permutation")
    assert result.pvalue != test(x, y[:150], calibration="permutation", seed=1).pvalue
    assert result.statistic == pytest.approx(test(x, y[:150]).statistic)
    assert (result.calibration, result.draws, result.warnings) == ("permutation", 999, ())
    shifted = test(x, y + 3, calibration="permutation")
    assert shifted.reject
    for each in (result, shifted):
        assert ((each.statistic > each.threshold) != (test is sw.ftmin_test)) == each.reject


@every_test
def test_the_default_points_to_it_on_skewed_data(test):
    x, y = np.random.default_rng(4).lognormal(size=(2, 200))
    assert 'calibration="permutation"' in test(x, y).warnings[0]


def test_too_few_draws_for_alpha_are_said():
    result = sw.gw_test(range(30), range(100, 130), alpha=1e-4, calibration="permutation")
    assert (result.pvalue, result.reject) == (0.001, False)
    assert "raise draws" in result.warnings[0]


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (sw.gw_test, {"sigma": 1}),
        (sw.gpw_test, {"cov_x": [[1]]}),
        (sw.wft_test, {"draws": 3}),
        (sw.ftmin_test, {"seed": -1}),
        (sw.ftfish_test, {"calibration": "bootstrap"}),
    ],
)
def test_a_bad_option_is_named(test, options):
    with pytest.raises(sw.InputError) as caught:
        test(range(9), range(9), **{"calibration": "permutation"} | options)
    assert caught.value.field in options
