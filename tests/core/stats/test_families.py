"""`wasserstein_test` and `fit_test`, against SciPy and against fresh simulations."""

import math

import numpy as np
import pytest
from scipy import stats

import shiftwatch as sw
from benchmarks.families import stacks
from benchmarks.families.baselines import Baseline

FAMILIES = ["exponential", "lognormal", "gamma"]
BASELINES = [
    Baseline("exponential"),
    Baseline("lognormal", 2),
    *(Baseline("gamma", k) for k in (0.3, 50)),
]
X, Y = np.random.default_rng(0).gamma(2, 30, (2, 40))
Y = 1.8 * Y[:25]
every_family = pytest.mark.parametrize("family", FAMILIES)


def assert_rate(rejections, alpha):
    """Allow four standard errors, since this file makes about a hundred such checks."""
    error = math.sqrt(alpha * (1 - alpha) / len(rejections))
    assert np.mean(rejections) == pytest.approx(alpha, abs=4 * error)


def scipy_gamma_scores(points):
    shape, _, scale = stats.gamma.fit(points, floc=0)
    return stats.norm.ppf(stats.gamma.cdf(points, shape, scale=scale))


@pytest.mark.parametrize(
    ("family", "transform"),
    [("exponential", np.asarray), ("lognormal", np.log), ("gamma", scipy_gamma_scores)],
)
def test_the_statistic_is_the_distance_on_the_family_s_scale(family, transform):
    x, y = np.split(transform(np.concatenate([X, Y])), [len(X)])
    gaps = np.sort(x).repeat(len(y)) - np.sort(y).repeat(len(x))
    result = sw.wasserstein_test(X, Y, family=family)
    assert result.statistic == pytest.approx(np.mean(gaps**2))
    assert result.terms.mean == pytest.approx((x.mean() - y.mean()) ** 2)
    for alpha in (0.99 * result.pvalue, 1.01 * result.pvalue):
        near = sw.wasserstein_test(X, Y, family, alpha)
        assert near.reject == (alpha > result.pvalue) == (near.statistic > near.threshold)
        assert near.reject == (near.lognormal_pvalue < near.adjusted_level)


@pytest.mark.parametrize("shape", [0.05, 0.3, 2, 50, 1e4, 1e7])
def test_the_fitted_laws_are_scipy_s(shape):
    x = np.random.default_rng(1).gamma(shape, 7, 300)
    k, _, scale = stats.gamma.fit(x, floc=0)
    sigma, _, median = stats.lognorm.fit(x, floc=0)
    assert sw.fit_test(x, "gamma").parameters == pytest.approx({"shape": k, "scale": scale})
    assert sw.fit_test(x, "lognormal").parameters == pytest.approx(
        {"median": median, "sigma": sigma}
    )
    assert sw.fit_test(x, "exponential").parameters == pytest.approx({"scale": x.mean()})


@pytest.mark.parametrize(
    ("family", "transform"), [("lognormal", np.log), ("gamma", scipy_gamma_scores)]
)
def test_the_test_of_fit_is_shapiro_and_wilk_s_on_the_scores(family, transform):
    result, reference = sw.fit_test(X, family), stats.shapiro(transform(X))
    assert (1 - len(X) * result.statistic / 2) ** 2 == pytest.approx(reference.statistic)
    assert result.pvalue == pytest.approx(reference.pvalue, abs=0.02)


@pytest.mark.parametrize("baseline", BASELINES, ids=str)
@pytest.mark.parametrize(
    ("n", "m", "runs"), [(10, 10, 20_000), (37, 11, 10_000), (400, 650, 1_000)]
)
def test_the_level_holds(baseline, n, m, runs):
    pooled = baseline.draw(np.random.default_rng([n, m]), runs, n + m)
    two_sample = stacks.two_sample_pvalues(baseline.family, pooled, n)
    fit = stacks.fit_pvalues(baseline.family, pooled[:, :n])
    for alpha in (0.5, 0.05, 0.01):
        assert_rate(two_sample <= alpha, alpha)
        assert_rate(fit <= alpha, alpha)
    # The stacks must stand for the public functions.
    for points, first, second in zip(pooled[:5], two_sample, fit, strict=False):
        x, y = points[:n], points[n:]
        assert sw.wasserstein_test(x, y, baseline.family).pvalue == pytest.approx(first)
        assert sw.fit_test(x, baseline.family).pvalue == pytest.approx(second, rel=0.01)


def test_the_gamma_fit_allows_for_a_small_shape():
    """The normality test's own table would reject 3.5% of these."""
    samples = np.random.default_rng(2).gamma(0.1, size=(20_000, 40))
    assert_rate(stacks.fit_pvalues("gamma", samples) <= 0.05, 0.05)


@every_family
def test_the_largest_sizes_find_a_small_change_and_no_other(family):
    x, y = Baseline(family).draw(np.random.default_rng(3), 2, 100_000)
    assert not sw.fit_test(x, family, 0.001).reject
    assert not sw.wasserstein_test(x[:5], y, family, 0.001).reject
    assert not sw.wasserstein_test(x, y[:77_777], family, 0.001).reject
    assert sw.wasserstein_test(x, 1.05 * y[:77_777], family, 0.001).reject


@pytest.mark.parametrize(
    ("floor", "options"), [(0, {}), (100, {"calibration": "permutation", "draws": 99})]
)
def test_a_small_shift_of_timings_is_found_as_often_as_by_the_best_rank_test(floor, options):
    pairs = floor + np.random.default_rng(4).lognormal(size=(300, 2, 50))
    found = [sw.wasserstein_test(x, y + 0.5, "lognormal", **options).reject for x, y in pairs]
    anderson_darling = 0.96
    assert np.mean(found) > anderson_darling - 2 * math.sqrt(0.96 * 0.04 / len(pairs))


@every_family
def test_permutation_holds_its_level_for_tied_values_of_any_sign(family):
    pairs = np.round(np.random.default_rng(5).lognormal(size=(400, 2, 15))) - 1
    options = {"alpha": 0.25, "calibration": "permutation", "draws": 39}
    assert_rate([sw.wasserstein_test(x, y, family, **options).reject for x, y in pairs], 0.25)


def test_permutation_finds_the_floor_whichever_sample_a_point_is_in():
    x, y = 100 + np.random.default_rng(6).lognormal(size=(2, 2_000))
    options = {"family": "lognormal", "calibration": "permutation", "draws": 19}
    fitted = sw.wasserstein_test(x, y, **options).parameters
    assert fitted == pytest.approx({"floor": 100, "median": 1, "sigma": 1}, abs=0.06)
    low, high = np.split(np.sort(np.concatenate([x, y])), 2)
    assert sw.wasserstein_test(low, high, **options).parameters == pytest.approx(fitted)


@every_family
@pytest.mark.parametrize("unit", [1e-130, 1e130])
def test_the_unit_does_not_matter(family, unit):
    assert sw.fit_test(unit * X, family).pvalue == pytest.approx(sw.fit_test(X, family).pvalue)
    for calibration in ("table", "permutation"):
        scaled, plain = (
            sw.wasserstein_test(k * X, k * Y, family, calibration=calibration) for k in (unit, 1)
        )
        assert scaled.pvalue == pytest.approx(plain.pvalue)


@pytest.mark.parametrize("family", ["lognormal", "gamma"])
def test_a_small_spread_on_a_large_mean_is_gaussian(family):
    x, y = 1e15 + np.round(X), 1e15 + np.round(Y)
    assert sw.fit_test(x, family).pvalue == pytest.approx(sw.normality_test(x).pvalue, rel=1e-3)
    result = sw.wasserstein_test(x, y, family)
    student = stats.ttest_ind(x - 1e15, y - 1e15).statistic
    assert result.terms.mean / result.sigma**2 == pytest.approx(student**2 * (1 / 40 + 1 / 25))


def test_a_point_beyond_the_reach_of_the_gamma_tail_counts_as_an_outlier():
    x, y = np.random.default_rng(7).gamma(50, size=(2, 5_000))
    y[0] = 5_000
    result = sw.wasserstein_test(x, y, "gamma")
    assert result.reject
    assert math.isfinite(result.statistic)
    assert sw.fit_test(y, "gamma").pvalue < 1e-9


@every_family
def test_a_wrong_family_is_rejected_and_warned_of(family):
    x, y = 100 + np.random.default_rng(8).lognormal(size=(2, 100))
    assert sw.fit_test(x, family, 1e-6).reject
    [warning] = sw.wasserstein_test(x, y, family).warnings
    assert f"clearly not {family}" in warning
    assert 'calibration="permutation"' in warning
    assert not sw.wasserstein_test(x, y, family, calibration="permutation").warnings


def test_coarse_rounding_is_warned_of_and_fine_rounding_is_not():
    x, y = np.random.default_rng(9).lognormal(3, 0.2, (2, 60))
    for step, is_coarse in [(0.1, False), (2, True)]:
        first, second = np.round(x / step), np.round(y / step)
        for result in (
            sw.wasserstein_test(first, second, "lognormal"),
            sw.fit_test(first, "lognormal"),
        ):
            assert ["rounded" in warning for warning in result.warnings] == [True] * is_coarse


@every_family
@pytest.mark.parametrize("value", [0, -2])
def test_a_value_outside_the_family_is_named(family, value):
    bad = [*X[:7], value]
    if (family, value) == ("exponential", 0):
        assert not sw.wasserstein_test(X[:8], bad, family).reject
        assert 0 < sw.fit_test(bad, family).pvalue < 1
        return
    with pytest.raises(sw.InputError, match=rf"^y: has {value} at index 7, .*permutation"):
        sw.wasserstein_test(X, bad, family)
    with pytest.raises(sw.InputError, match=rf"^x: has {value} at index 7, but {family} values"):
        sw.fit_test(bad, family)


@pytest.mark.parametrize("family", ["weibull", "Gamma", None, ["gamma"]])
def test_an_unknown_family_is_refused(family):
    with pytest.raises(sw.InputError, match=r"^family: must be 'exponential', 'lognormal' or"):
        sw.wasserstein_test(X, Y, family)
    with pytest.raises(sw.InputError, match=r"^family: "):
        sw.fit_test(X, family)


def test_an_unknown_calibration_is_refused():
    with pytest.raises(sw.InputError, match=r"^calibration: must be 'table' or 'permutation'"):
        sw.wasserstein_test(X, Y, "gamma", calibration="gaussian")
