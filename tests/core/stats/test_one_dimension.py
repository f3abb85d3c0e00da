"""The one-dimensional tests, against independent references and each other."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import shiftwatch as sw

TWO_SAMPLE = [sw.gw_test, sw.wft_test, sw.ftmin_test, sw.ftfish_test]
SIZES = [(5, 5), (50, 50), (7, 31), (60, 20), (49, 50)]


def samples(n, m, seed=0):
    rng = np.random.default_rng([seed, n, m])
    return rng.normal(3, 2, n), rng.normal(3.5, 2.5, m)


def distance_by_repetition(x, y):
    """Repeating each point makes the sizes equal, and leaves the quantile functions as they are."""
    return np.mean((np.repeat(np.sort(x), len(y)) - np.repeat(np.sort(y), len(x))) ** 2)


@pytest.mark.parametrize(("n", "m"), SIZES)
def test_gw_gives_the_exact_distance_and_its_terms(n, m):
    x, y = samples(n, m)
    result = sw.gw_test(x, y)
    rho = np.corrcoef(np.repeat(np.sort(x), m), np.repeat(np.sort(y), n))[0, 1]
    assert result.statistic == pytest.approx(distance_by_repetition(x, y))
    assert result.terms.mean == pytest.approx((x.mean() - y.mean()) ** 2)
    assert result.terms.size == pytest.approx((x.std() - y.std()) ** 2)
    assert result.terms.shape == pytest.approx(2 * x.std() * y.std() * (1 - rho))


@pytest.mark.parametrize("sigma", [None, 2.0])
def test_gw_reports_the_papers_pvalue(sigma):
    x, y = samples(40, 40)
    result = sw.gw_test(x, y, sigma)
    used = sigma or math.sqrt(np.sum((x - x.mean()) ** 2) / (40 - 1.5 + 1 / (8 * 39)))
    mu, tau = sw.lognormal_parameters(40)
    law = stats.lognorm(tau, scale=math.exp(mu) * used**2)
    assert result.sigma == pytest.approx(used)
    assert result.lognormal_pvalue == pytest.approx(law.sf(result.statistic))
    assert result.adjusted_level == pytest.approx(law.sf(result.threshold))


@pytest.mark.parametrize(("n", "m"), SIZES)
def test_the_combined_tests_agree_with_scipy(n, m):
    x, y = samples(n, m)
    p_t = stats.ttest_ind(x, y).pvalue
    below = stats.f.cdf(x.var(ddof=1) / y.var(ddof=1), n - 1, m - 1)
    p_f = 2 * min(below, 1 - below)
    p_gw = sw.gw_test(x, y).lognormal_pvalue
    assert sw.ftmin_test(x, y).pvalue == pytest.approx(1 - (1 - min(p_t, p_f)) ** 2)
    assert sw.ftfish_test(x, y).pvalue == pytest.approx(stats.combine_pvalues([p_t, p_f]).pvalue)
    wft, fisher = sw.wft_test(x, y), stats.combine_pvalues([p_gw, p_t, p_f])
    assert (wft.statistic, wft.nominal_pvalue) == pytest.approx(tuple(fisher))
    assert (wft.t_pvalue, wft.f_pvalue, wft.lognormal_pvalue) == pytest.approx((p_t, p_f, p_gw))


@pytest.mark.parametrize("n", [5, 6, 11, 50, 1000])
def test_the_normality_test_agrees_with_shapiro_wilk(n):
    x = np.random.default_rng(n).normal(size=n)
    result, reference = sw.normality_test(x), stats.shapiro(x)
    assert result.shapiro_w == pytest.approx(reference.statistic, abs=1e-6)
    assert result.shapiro_w == pytest.approx((1 - n * result.statistic / 2) ** 2)
    assert result.pvalue == pytest.approx(reference.pvalue, abs=0.03)


@pytest.mark.parametrize("alpha", [1e-9, 1e-6, 3.3e-4, 0.05, 0.5, 0.9])
def test_every_way_to_decide_agrees(alpha):
    rng, decisions = np.random.default_rng(1), set()
    for shift in np.geomspace(0.001, 10, 60):
        x, y = rng.normal(size=30), rng.normal(shift, 1, 41)
        gw, wft, ftmin, _ = results = [test(x, y, alpha=alpha) for test in TWO_SAMPLE]
        normality = sw.normality_test(np.exp(shift * x), alpha)
        for result in (*results, normality):
            assert result.reject is (result.pvalue <= alpha)
            assert result.reject is (result.statistic >= result.threshold) ^ (result is ftmin)
            decisions.add((result.method, result.reject))
        assert gw.reject is (gw.lognormal_pvalue <= gw.adjusted_level)
        assert wft.reject is (wft.nominal_pvalue <= wft.adjusted_level)
        assert normality.reject is (normality.shapiro_w <= normality.shapiro_threshold)
    assert len(decisions) == 10 or alpha == 0.9


@pytest.mark.parametrize("test", TWO_SAMPLE)
@pytest.mark.parametrize(("scale", "offset"), [(1e-120, 0), (1e120, 0), (-1, 0), (1, 1e9)])
def test_units_do_not_matter(test, scale, offset):
    x, y = samples(30, 45)
    moved = test(scale * x + offset, scale * y + offset)
    assert moved.pvalue == pytest.approx(test(x, y).pvalue, rel=1e-4)


@pytest.mark.parametrize("test", TWO_SAMPLE)
def test_the_extremes_give_finite_json(test):
    x, y = samples(20, 20)
    same, apart = test(x, x), test(1e-130 * x, 1e130 * y)
    assert same.pvalue == pytest.approx(1)
    assert apart.pvalue < 1e-30
    for result in (same, apart):
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["reject"] is result.reject


def test_the_pvalue_keeps_falling_past_the_table():
    x, y = samples(50, 50)
    pvalues = [sw.gw_test(x, y + shift).pvalue for shift in np.geomspace(1, 100, 50)]
    assert np.all(np.diff(pvalues) < 0)
    assert 0 < pvalues[-1] < 1e-30


@pytest.mark.parametrize("test", TWO_SAMPLE)
def test_a_first_sample_that_is_not_gaussian_gets_a_warning(test):
    rng = np.random.default_rng(2)
    gaussian, skewed = rng.normal(size=80), rng.lognormal(size=80)
    [warning] = test(skewed, gaussian).warnings
    assert "not Gaussian" in warning
    assert test(gaussian, skewed).warnings == ()


def test_rounding_gets_a_warning_where_it_misleads_gw():
    rng, runs = np.random.default_rng(3), 300
    for sigma, misleading in [(5, True), (30, False)]:
        pairs = rng.normal(120, sigma, (runs, 2, 1_000)).round()
        results = [sw.gw_test(*pair) for pair in pairs]
        too_many = stats.binomtest(sum(each.reject for each in results), runs, 0.05).pvalue < 1e-3
        assert too_many == misleading
        assert np.mean([bool(each.warnings) == misleading for each in results]) > 0.98


@pytest.mark.parametrize("test", [*TWO_SAMPLE, sw.gpw_test])
def test_only_the_tests_that_use_the_distance_warn_of_rounding(test):
    x, y = np.random.default_rng(4).normal(120, 8, (2, 1_000)).round()
    warned = any("rounded, to steps of 0.1" in warning for warning in test(x, y).warnings)
    assert warned == (test not in (sw.ftmin_test, sw.ftfish_test))


def test_the_largest_samples_work_and_are_left_as_they_were():
    x, y = samples(100_000, 99_991)
    before = x.copy()
    assert sw.gw_test(x, y).reject
    assert not sw.gw_test(x, x[:5]).reject
    assert not sw.normality_test(x, alpha=1e-3).reject
    assert np.array_equal(x, before)
