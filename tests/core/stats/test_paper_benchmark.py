from itertools import combinations

import numpy as np
import pytest

from benchmarks.paper import change_points, thresholds
from benchmarks.report import Report


@pytest.mark.parametrize(("truth", "found"), [([12], []), ([12], [12]), ([7], [3, 9, 25])])
def test_the_rand_index_counts_agreeing_pairs(truth, found):
    a, b = (np.searchsorted(cuts, np.arange(30), side="right") for cuts in (truth, found))
    agreeing = [(a[i] == a[j]) == (b[i] == b[j]) for i, j in combinations(range(30), 2)]
    assert change_points.rand_index(truth, found, 30) == pytest.approx(np.mean(agreeing))


def test_a_report_draws_its_plot_and_counts_misses(tmp_path):
    report = Report(seed=0, scale=1, images=tmp_path)
    thresholds.run(report)
    assert (tmp_path / "paper-tail.png").read_bytes().startswith(b"\x89PNG")
    assert report.misses == 0
    assert report.beside(0.5, 0.6, tolerance=0.02) == "0.500 (0.600) MISS"
    assert report.misses == 1
