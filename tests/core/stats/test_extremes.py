"""Whatever the numbers, a test gives a usable result or an `InputError`, and never a warning."""

import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import shiftwatch as sw

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
SCALES = st.sampled_from([1, 1, 1, 0, 1e-300, 1e-160, 1e-139, 1e-9, 1e9, 1e139])


@st.composite
def samples(draw, dim):
    """Points that are tied or not, in units and around a mean of any size."""
    n, rng = draw(st.integers(5, 12)), np.random.default_rng(draw(st.integers(0, 99)))
    points = draw(st.sampled_from([rng.normal(size=(n, dim)), rng.poisson(0.5, (n, dim))]))
    return points * draw(arrays(float, dim, elements=SCALES)) + draw(SCALES) * draw(st.booleans())


def assert_usable(test, *arguments, **options):
    try:
        result = test(*arguments, **options)
    except sw.InputError:
        return
    assert 0 <= result.pvalue <= 1
    assert result.reject is (result.pvalue <= result.alpha)
    assert json.dumps(result.to_dict(), allow_nan=False)


@seeded
@given(samples(1), samples(1), SCALES, st.sampled_from([1e-9, 0.05, 0.999999]))
def test_in_one_dimension(x, y, sigma, alpha):
    assert_usable(sw.normality_test, x, alpha)
    assert_usable(sw.gw_test, x, y, sigma, alpha)
    for test in (sw.gw_test, sw.wft_test, sw.ftmin_test, sw.ftfish_test):
        assert_usable(test, x, y, alpha=alpha)


@seeded
@given(samples(1), samples(1), st.sampled_from(["exponential", "lognormal", "gamma"]))
def test_in_a_family(x, y, family):
    assert_usable(sw.fit_test, abs(x), family, 1e-9)
    assert_usable(sw.wasserstein_test, abs(x), abs(y), family, 1e-9)
    assert_usable(sw.wasserstein_test, x, y, family, calibration="permutation", draws=19)


@seeded
@given(st.integers(1, 3).flatmap(lambda dim: st.tuples(*[samples(dim)] * 3)), st.booleans())
def test_in_several(three, normalize):
    x, y, other = three
    options = {"normalize_trace": normalize, "draws": 19, "alpha": 1e-9}
    covariance = np.cov(other.T)
    assert_usable(sw.gpw_test, x, y, **options)
    assert_usable(sw.gpw_test, x, y, covariance, random_projections=2, **options)
    assert_usable(sw.gpw_test, x, y, covariance, np.cov(y.T), **options)
