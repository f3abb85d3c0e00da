import numpy as np
import pytest
from scipy.linalg import toeplitz

from shiftwatch._offline.noise import STATIONARY, costs
from shiftwatch._stream.kernel.forecast import MODELS


def restricted_cost(values, memory):
    """−2 log likelihood of AR(1) noise around an unknown level, by generalised least squares."""
    n = len(values)
    covariance = toeplitz(memory ** np.arange(n)) / (1 - memory**2)
    precision = np.linalg.inv(covariance)
    errors = values - precision.sum(axis=0) @ values / precision.sum()
    determinants = np.linalg.slogdet(covariance)[1] + np.log(precision.sum())
    return (n - 1) * np.log(errors @ precision @ errors) + determinants


def test_the_costs_of_stationary_models_are_their_likelihoods():
    values = 5 + np.random.default_rng(0).normal(size=50).cumsum()
    level = costs(values, np.arange(50.0), 0.0)[0, STATIONARY]
    wanted = np.array([restricted_cost(values, each) for each in MODELS["persistence"][STATIONARY]])
    assert level - level[0] == pytest.approx(wanted - wanted[0])


def test_a_multiple_of_the_shape_costs_nothing():
    values, shape = np.random.default_rng(0).normal(size=(2, 50))
    plain, moved = (costs(each, shape, 0.0)[1] for each in (values, values + 3 * shape))
    assert moved - moved[0] == pytest.approx(plain - plain[0], abs=1e-6)
