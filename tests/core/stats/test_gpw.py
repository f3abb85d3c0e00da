import json
import math

import numpy as np
import pytest
from scipy import stats

import shiftwatch as sw
from shiftwatch._stats.calibration import DrawnLaw

COV = np.array([[4.0, 1.0, 0.0], [1.0, 2.0, 0.5], [0.0, 0.5, 1.0]])
MODES = {
    "table": {"cov_x": COV, "cov_y": COV},
    "simulation": {"cov_x": COV},
    "permutation": {},
}


def draw(n, seed, cov=COV):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(len(cov)), cov, n)


def test_with_known_covariances_it_is_gw_along_each_eigenvector():
    x, y = draw(40, 1) + 1000, draw(55, 2, 2 * COV) + 1000.5
    result = sw.gpw_test(x, y, COV, 2 * COV, alpha=0.1)
    variances, vectors = np.linalg.eigh(COV)
    beta = 1 - 0.9 ** (1 / 3)
    first, second = x - x.mean(axis=0), (y - x.mean(axis=0)) / math.sqrt(2)
    for projection, variance, v in zip(result.projections[::-1], variances, vectors.T, strict=True):
        gw = sw.gw_test(first @ v, second @ v, math.sqrt(variance), beta)
        assert abs(v @ projection.direction) == pytest.approx(1)
        assert projection.pvalue == pytest.approx(1 - (1 - gw.pvalue) ** 3)
        for field in ("statistic", "threshold", "sigma", "lognormal_pvalue", "reject"):
            assert getattr(projection, field) == pytest.approx(getattr(gw, field))


@pytest.mark.parametrize("variance", [None, 4.0])
def test_in_one_dimension_it_is_gw(variance):
    x, y = np.random.default_rng(3).normal(0, [[2], [4]], (2, 60))
    result = sw.gpw_test(x, y, variance, random_projections=3)
    assert result.pvalue == pytest.approx(sw.gw_test(x, y, variance and 2.0).pvalue)
    assert result.reject


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("alpha", [1e-6, 0.003, 0.05, 0.5])
def test_every_way_to_decide_agrees(mode, alpha):
    decisions = set()
    for seed, shift in enumerate(np.geomspace(0.01, 10, 12)):
        x, y = draw(40, seed), draw(30, 100 + seed) + shift
        result = sw.gpw_test(x, y, alpha=alpha, **MODES[mode])
        assert result.calibration == mode
        assert result.pvalue == min(each.pvalue for each in result.projections)
        for each in (result, *result.projections):
            assert each.reject is (each.pvalue <= alpha) is (each.statistic >= each.threshold)
        decisions.add(result.reject)
    assert decisions == {False, True}


@pytest.mark.parametrize(
    ("n", "m", "options"),
    [
        (50, 50, {}),
        (12, 30, {"random_projections": 4}),
        (20, 20, {"cov_x": np.diag(np.arange(1.0, 9))}),
        (20, 35, {"cov_x": np.diag(np.arange(1.0, 9)), "normalize_trace": False}),
    ],
)
def test_false_alarms_in_eight_dimensions_around_a_large_mean(n, m, options):
    rng, runs = np.random.default_rng(4), 800
    pvalues = []
    for _ in range(runs):
        points = 1000 + rng.standard_normal((n + m, 8)) * np.sqrt(np.arange(1, 9))
        pvalues.append(sw.gpw_test(points[:n], points[n:], draws=19, **options).pvalue)
    for alpha in (0.05, 0.5):
        rejections = int(np.sum(np.array(pvalues) <= alpha))
        assert stats.binomtest(rejections, runs, alpha).pvalue > 1e-3


def test_the_tail_past_the_draws_is_calibrated_for_an_exponential_law():
    rng, alpha = np.random.default_rng(5), 1e-4
    thresholds = [DrawnLaw(rng.exponential(size=999)).threshold(alpha) for _ in range(3_000)]
    rates = np.exp(-np.array(thresholds))
    assert rates.mean() == pytest.approx(alpha, abs=4 * stats.sem(rates))


def test_drawn_pvalues_count_ties_and_the_observation():
    law = DrawnLaw(np.repeat([1.0, 2.0], [90, 9]))
    assert [law.pvalue(score) for score in (0, 1, 1.5, 2)] == [1, 1, 0.1, 0.1]


def test_the_normalisation_hides_a_common_scale_unless_it_is_off():
    x, y = draw(200, 6), 2 * draw(200, 7)
    assert not sw.gpw_test(x, y, COV, 4 * COV).reject
    assert sw.gpw_test(x, y, COV, 4 * COV, normalize_trace=False).reject
    assert sw.gpw_test(x, y, normalize_trace=False, draws=99).reject


def test_random_projections_see_what_the_eigenvectors_cannot():
    before, after = np.diag([1.2, 1.0]), np.array([[1.2, 0.9], [0.9, 1.0]])
    x, y = draw(200, 8, before), draw(200, 9, after)
    assert not sw.gpw_test(x, y, before, after).reject
    result = sw.gpw_test(x, y, before, after, random_projections=3)
    assert [each.kind for each in result.projections] == 2 * ["eigenvector"] + 3 * ["random"]
    assert {each.kind for each in result.projections if each.reject} == {"random"}


@pytest.mark.parametrize("mode", ["simulation", "permutation"])
def test_a_seed_repeats_its_result_whatever_the_mean(mode):
    x, y = draw(30, 10), draw(30, 11)
    options = {"random_projections": 2, **MODES[mode]}
    result = sw.gpw_test(x, y, **options)
    assert sw.gpw_test(x, y, **options) == result
    assert sw.gpw_test(x + 1e6, y + 1e6, **options).pvalue == result.pvalue
    assert sw.gpw_test(x, y, seed=1, **options).projections != result.projections


@pytest.mark.parametrize("known", [False, True])
def test_constant_and_repeated_channels_are_harmless(known):
    widen = np.array([[1, 0, 0, 1, 0], [0, 1, 0, 0, 0], [0, 0, 1, 0, 0]])
    x, y = draw(60, 12) @ widen + 0.1, draw(60, 13) @ widen + 0.1
    cov = widen.T @ COV @ widen if known else None
    quiet = sw.gpw_test(x, y, cov, cov)
    assert len(quiet.projections) == 3
    assert not quiet.reject
    y[:, 2] += 2
    [*_, last] = sw.gpw_test(x, y, cov, cov).projections
    assert last.reject
    assert np.argmax(last.direction) == 2


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("others", [[], [0], [1] * 30])
def test_a_channel_in_tiny_units_is_still_tested(known, others):
    units = np.array([1e-3, 1e10, *others, 1.0])
    x, y = np.random.default_rng(14).standard_normal((2, 200, len(units))) * units
    cov = np.diag(units**2) if known else None
    assert not sw.gpw_test(x, y, cov, cov, alpha=0.01, draws=99).reject
    y[:, 0] += 2e-3
    assert sw.gpw_test(x, y, cov, cov, alpha=0.01, draws=99).projections[-1].reject


def test_more_dimensions_than_points_need_a_covariance():
    x, y = np.random.default_rng(15).standard_normal((2, 10, 30))
    with pytest.raises(sw.InputError, match="more points than dimensions, or cov_x"):
        sw.gpw_test(x, y)
    assert not sw.gpw_test(x, y, np.eye(30), np.eye(30)).reject
    assert sw.gpw_test(x, y + 2, np.eye(30), np.eye(30)).reject


def test_tied_data_gives_finite_results():
    x, y = np.zeros((2, 12, 2))
    x[0, 0] = x[1, 1] = y[0, 0] = 1
    result = sw.gpw_test(x, y)
    assert not result.reject
    assert json.dumps(result.to_dict(), allow_nan=False)


def test_a_difference_where_x_has_no_variance_is_refused():
    x, y = draw(30, 16), draw(30, 17)
    x[:, 1] = 5
    with pytest.raises(sw.InputError, match=r"^x: has a singular covariance"):
        sw.gpw_test(x, y)
    for singular in (np.diag([1.0, 0, 1]), np.ones((3, 3))):
        with pytest.raises(sw.InputError, match=r"^cov_x: is singular"):
            sw.gpw_test(x, y, singular)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_x": np.eye(2)}, r"cov_x: must have shape \(3, 3\)"),
        ({"cov_x": np.triu(COV)}, "cov_x: is not symmetric"),
        ({"cov_x": -COV}, "cov_x: has a negative variance"),
        ({"cov_x": 1.9 * np.eye(3) - 0.9}, "cov_x: is not positive semi-definite"),
        ({"cov_x": COV * np.nan}, "cov_x: has NaN"),
        ({"cov_x": COV, "cov_y": 0 * COV}, "cov_y: has no variance"),
        ({"cov_y": COV}, "cov_y: is of use only with cov_x"),
        ({"draws": 5}, "draws: must be an integer of at least 19"),
        ({"normalize_trace": "false"}, "normalize_trace: must be True or False"),
        ({"seed": -1}, "seed: "),
        ({"random_projections": 1.5}, "random_projections: "),
        ({"y": np.eye(6)}, "y: has 6 dimensions"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(sw.InputError, match=f"^{message}"):
        sw.gpw_test(**{"x": draw(20, 18), "y": draw(20, 19)} | options)


def test_doubts_are_reported():
    x, y = draw(100, 20), draw(100, 21)
    assert sw.gpw_test(x, y).warnings == sw.gpw_test(x, y, COV, COV).warnings == ()
    assert "extrapolated" in sw.gpw_test(x, y, alpha=1e-4).warnings[0]
    assert "sample covariance" in sw.gpw_test(x, y, np.cov(x.T), COV).warnings[0]
    assert "not Gaussian" in sw.gpw_test(np.exp(x), y, COV, COV).warnings[0]


@pytest.mark.parametrize("scale", [3, 1 / 3])
def test_a_change_of_scale_that_the_normalisation_hides_is_warned_of(scale):
    x = draw(60, 22)
    [warning] = sw.gpw_test(x, scale * x).warnings
    assert f"{scale**2:.3g} times that of x" in warning
    for seen in (sw.gpw_test(x, scale * x + 9), sw.gpw_test(x, scale * x, normalize_trace=False)):
        assert (seen.reject, seen.warnings) == (True, ())
