"""The shipped tables, against the paper, plain simulation, and the programs that make them."""

import math

import numpy as np
import pytest
from scipy import stats

import shiftwatch as sw
from shiftwatch._stats import null, table
from shiftwatch._stats.distance import squared_distance
from shiftwatch._stats.law import SCORES, Law
from tables import exponential, fit, normality, two_sample
from tables.null import SIZES

TWO_SAMPLE_LAWS = [
    null.known_sigma_law,
    null.estimated_sigma_law,
    null.wft_law,
    null.pooled_sigma_law,
    null.exponential_law,
]
PROGRAMS = {
    **dict.fromkeys(["gw_known_sigma", "gw_estimated_sigma", "gw_pooled_sigma", "wft"], two_sample),
    **dict.fromkeys(["normality", "exponential_fit"], normality),
    "exponential": exponential,
}


def assert_rate(rejections, alpha):
    """Allow four standard errors, since these files make about a hundred such checks."""
    error = math.sqrt(alpha * (1 - alpha) / len(rejections))
    assert np.mean(rejections) == pytest.approx(alpha, abs=4 * error)


@pytest.mark.parametrize(("name", "program"), PROGRAMS.items())
def test_each_table_says_how_it_was_made(name, program):
    shipped = table.load(name)
    assert shipped.method.endswith(program.METHOD)
    assert shipped.draws == program.DRAWS
    assert tuple(shipped.sizes) == SIZES
    assert np.all(np.diff(shipped.values) > 0)


def test_interpolated_quantiles_rise_at_any_sizes():
    drawn = np.geomspace(5, 100_000, 14).round().astype(int).tolist()
    sizes = [*drawn, 6, 13, 15, 18, 22]
    laws = [null.normality_law(n) for n in range(5, 60)]
    laws += [null.exponential_fit_law(n) for n in sizes]
    laws += [null.gamma_fit_law(n, shape) for n in sizes for shape in (1e-3, 0.2, 1e20)]
    laws += [law(n, m) for law in TWO_SAMPLE_LAWS for n in sizes for m in sizes]
    alphas = stats.norm.sf(SCORES).tolist()
    for law in laws:
        assert np.all(np.diff([law.log_threshold(alpha) for alpha in alphas]) > 0)


@pytest.mark.parametrize("alpha", [1e-14, 1e-9, 1e-6, 0.0123, 0.5, 0.99999])
def test_threshold_and_pvalue_are_inverses(alpha):
    law = null.estimated_sigma_law(23, 31)
    assert law.pvalue(law.log_threshold(alpha)) == pytest.approx(alpha, rel=1e-9)


@pytest.mark.parametrize(("n", "paper"), [(25, 11.486), (50, 11.765), (100, 12.035), (500, 12.566)])
def test_the_lognormal_threshold_is_the_papers(n, paper):
    mu, tau = sw.lognormal_parameters(n)
    assert n * math.exp(mu + tau * stats.norm.ppf(0.95)) == pytest.approx(paper, abs=0.05)


def test_the_adjusted_levels_and_shapiro_thresholds_are_the_papers():
    assert sw.gw_test(range(40), range(40)).adjusted_level == pytest.approx(5 / 130, abs=0.002)
    assert sw.wft_test(range(50), range(50)).adjusted_level == pytest.approx(0.0159, abs=0.002)
    for n, alpha, paper in [(20, 0.05, 0.902), (58, 0.05, 0.959), (20, 0.02, 0.880)]:
        ours = sw.normality_test(range(n), alpha).lognormal_shapiro_threshold
        assert ours == pytest.approx(paper, abs=0.002)


@pytest.mark.parametrize(("n", "m"), [(5, 5), (11, 11), (11, 13), (13, 26), (45, 6), (33, 130)])
def test_gw_thresholds_hold_in_a_fresh_simulation(n, m):
    rng = np.random.default_rng([n, m])
    x, y = (np.sort(rng.standard_normal((60_000, size))) for size in (n, m))
    distances = squared_distance(x, y)
    variances = n * x.var(axis=1) / (n - 1.5 + 1 / (8 * (n - 1)))
    for alpha in (0.5, 0.05, 0.002):
        known, estimated = (sw.gw_test(x[0], y[0], sigma, alpha) for sigma in (1, None))
        assert_rate(distances >= known.threshold, alpha)
        assert_rate(distances / variances >= estimated.threshold / estimated.sigma**2, alpha)


@pytest.mark.parametrize(("n", "m"), [(10, 10), (37, 120), (3000, 900)])
def test_pvalues_are_uniform_under_the_null(n, m):
    rng = np.random.default_rng([n, m])
    pairs = [(rng.normal(7, 3, n), rng.normal(7, 3, m)) for _ in range(2_000)]
    for test in (sw.gw_test, sw.wft_test, lambda x, _: sw.normality_test(x)):
        pvalues = np.array([test(x, y).pvalue for x, y in pairs])
        assert stats.kstest(pvalues, "uniform").pvalue > 1e-3
        assert_rate(pvalues <= 0.05, 0.05)


def test_the_far_tail_agrees_with_an_independent_integration():
    """Given the centred samples, the mean term is χ²₁/N, which is integrated exactly."""
    n, rng = 30, np.random.default_rng(3)
    x, y = np.sort(rng.standard_normal((2, 100_000, n)))
    rest = np.var(x - y, axis=1)
    for alpha in (1e-4, 1e-6):
        threshold = sw.gw_test(x[0], y[0], 1, alpha).threshold
        chances = stats.chi2.sf((threshold - rest) * n / 2, 1)
        assert chances.mean() == pytest.approx(alpha, abs=4 * stats.sem(chances), rel=0.05)
        assert stats.sem(chances) < 0.15 * alpha


def test_the_two_sample_program_makes_the_shipped_rows_again():
    rng = np.random.default_rng(4)
    design = two_sample.Design.draw(rng)
    rows = two_sample.simulate(12, 40, two_sample.shape_distances(12, 40, rng), design)
    assert len(rows) == 8
    for (name, n, m), fresh in rows.items():
        shipped = Law(table.load(name).at_pair(n, m))
        for alpha, tolerance in [(0.05, 0.03), (1e-6, 0.15)]:
            pvalue = shipped.pvalue(Law(fresh).log_threshold(alpha))
            assert pvalue == pytest.approx(alpha, rel=tolerance)


def test_the_normality_program_makes_a_shipped_row_again():
    fresh = Law(normality.simulate(normality.Statistic(12), np.random.default_rng(5)))
    shipped = Law(table.load("normality").at(12))
    for alpha, tolerance in [(0.05, 0.04), (1e-6, 0.4)]:
        assert shipped.pvalue(fresh.log_threshold(alpha)) == pytest.approx(alpha, rel=tolerance)


@pytest.mark.parametrize(
    ("n", "mu", "tau", "threshold"),
    [
        (10, -1.039, 0.989, 17.1),
        (30, -1.720, 0.887, 22.7),
        (100, -2.585, 0.797, 27.7),
        (300, -3.446, 0.736, 32.1),
    ],
)
def test_the_exponential_law_is_that_of_an_independent_simulation(n, mu, tau, threshold):
    law = null.exponential_law(n, n)
    assert law.lognormal_parameters == pytest.approx((mu, tau), abs=0.01)
    assert n * math.exp(law.log_threshold(0.05)) == pytest.approx(threshold, rel=0.015)


@pytest.mark.parametrize(("n", "m"), [(5, 5), (11, 12), (13, 26), (45, 6), (33, 130), (60, 61)])
def test_exponential_thresholds_hold_in_a_fresh_simulation(n, m):
    rng = np.random.default_rng([n, m])
    x, y = (np.sort(rng.standard_exponential((60_000, size))) for size in (n, m))
    ratios = squared_distance(x, y) / np.hstack([x, y]).mean(axis=1) ** 2
    for alpha in (0.5, 0.05, 0.002):
        result = sw.wasserstein_test(x[0], y[0], "exponential", alpha)
        assert_rate(ratios >= result.threshold / result.sigma**2, alpha)


def test_the_exponential_far_tail_agrees_with_an_independent_integration():
    """Given each sample over its mean, W is a quadratic in x's share of the sum: Beta(n, n)."""
    n, rng = 11, np.random.default_rng(6)
    u, v = np.sort(n * rng.dirichlet(np.ones(n), (2, 200_000)))
    a, b, c = (4 * np.mean(each, axis=1) for each in ((u + v) ** 2, (u + v) * v, v * v))
    for alpha in (1e-4, 1e-5):
        result = sw.wasserstein_test(u[0], v[0], "exponential", alpha)
        root = np.sqrt(np.maximum(b * b - a * (c - result.threshold / result.sigma**2), 0))
        chances = stats.beta.cdf((b - root) / a, n, n) + stats.beta.sf((b + root) / a, n, n)
        assert chances.mean() == pytest.approx(alpha, abs=4 * stats.sem(chances))
        assert stats.sem(chances) < 0.15 * alpha


def test_the_exponential_program_makes_a_shipped_row_again():
    design = exponential.Design.draw(np.random.default_rng(7), draws=2**15)
    fresh = Law(exponential.simulate(exponential.Distance(40, 80), design))
    shipped = Law(table.load("exponential").at_column(40, 0.5))
    for alpha, tolerance in [(0.05, 0.08), (1e-6, 0.2)]:
        assert shipped.pvalue(fresh.log_threshold(alpha)) == pytest.approx(alpha, rel=tolerance)


def test_the_programs_of_fit_make_shipped_rows_again(monkeypatch):
    rng = np.random.default_rng(8)
    fresh = Law(normality.simulate(fit.ExponentialStatistic(8), rng))
    shipped = Law(table.load("exponential_fit").at(8))
    for alpha, tolerance in [(0.05, 0.04), (1e-6, 0.4)]:
        assert shipped.pvalue(fresh.log_threshold(alpha)) == pytest.approx(alpha, rel=tolerance)
    monkeypatch.setattr(fit, "GAMMA_VALUES", 0)
    lines = table.load("gamma_fit").values[SIZES.index(20)]
    assert fit.gamma_lines(20, rng) == pytest.approx(lines, abs=0.025)
