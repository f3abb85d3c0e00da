"""The table of thresholds, against a fresh small simulation."""

import numpy as np
import pytest
from scipy import stats

from shiftwatch._stream.adaptive.thresholds import _table, threshold
from tables import thresholds


def test_the_table_was_made_by_the_present_method():
    table = _table()
    assert table["method"] == thresholds.METHOD
    assert {row["dim"]: row["arl"] for row in table["dimensions"]} == thresholds.REFERENCE_ARLS
    assert table["draws"] > sum(row["draws"] for row in table["dimensions"]) > 0


@pytest.mark.parametrize(
    ("dim", "share"), [(1, thresholds.BUDGET_SHARE), (8, thresholds.MULTIVARIATE_SHARE)]
)
def test_the_noisiest_stream_uses_its_share_of_the_budget(dim, share):
    arl, expected = thresholds.REFERENCE_ARLS[dim], 16
    points, rng = round(expected * arl / share), np.random.default_rng(0)
    count = thresholds.false_alarms("AR(1) 0.5", dim, arl, threshold(arl, dim), points, rng)
    low, high = stats.poisson.interval(0.999, expected)
    assert low <= count <= high


def test_more_points_or_more_channels_need_more_evidence():
    grid = [[threshold(10.0**power, dim) for dim in range(1, 65)] for power in range(2, 13)]
    assert (np.diff(grid, axis=0) > 0).all()
    assert (np.diff(grid, axis=1) > 0).all()
