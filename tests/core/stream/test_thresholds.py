"""The table of thresholds, against a fresh small simulation."""

import math

import numpy as np
import pytest

from shiftwatch._stream.adaptive.thresholds import threshold
from tables import thresholds


def noisiest_count(dim, offset, expected):
    """False alarms at the table's threshold plus `offset`, where the table gives `expected`."""
    share = thresholds.BUDGET_SHARE if dim == 1 else thresholds.MULTIVARIATE_SHARE
    arl, rng = thresholds.REFERENCE_ARLS[dim], np.random.default_rng(0)
    points = round(expected * arl / share)
    return thresholds.false_alarms("AR(1) 0.5", dim, arl, threshold(arl, dim) + offset, points, rng)


@pytest.mark.parametrize("dim", [1, 8])
def test_the_noisiest_stream_uses_its_share_of_the_budget_and_no_other_threshold_does(dim):
    # The count has Poisson's error, and so had the count from which the table was made.
    expected = 120
    error = math.sqrt(1 / expected + 1 / ((thresholds.ROUNDS - 1) * thresholds.EXPECTED_ALARMS))
    low, high = expected * math.exp(-3 * error), expected * math.exp(3 * error)
    assert low < noisiest_count(dim, 0, expected) < high
    assert noisiest_count(dim, 1, expected) < low
    assert noisiest_count(dim, -1, expected) > high


def test_more_points_or_more_channels_need_more_evidence():
    grid = [[threshold(10.0**power, dim) for dim in range(1, 65)] for power in range(2, 13)]
    assert (np.diff(grid, axis=0) > 0).all()
    assert (np.diff(grid, axis=1) > 0).all()
