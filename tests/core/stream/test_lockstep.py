"""`update_each` is `update` for each detector."""

import doctest

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch._stream import lockstep

SETTINGS = [{}, {"method": "gpw"}, {"forgetting": 0.99}, {"season": 12}, {"counter": True}]


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("dim", [1, 3])
def test_detectors_of_any_settings_end_as_if_updated_alone(dim, timed):
    rng, count = np.random.default_rng(0), len(SETTINGS)
    table = rng.normal(100, 1, (700, count, dim))
    table[400:] += 8
    table[:, -1] = table[:, -1].cumsum(axis=0)
    table[rng.random(table.shape) < 0.02] = np.nan
    times = 15.0 * np.arange(700)[:, np.newaxis] + np.arange(count)

    together, found = [sw.Detector(dim, **each) for each in SETTINGS], [[] for _ in SETTINGS]
    for at, row in enumerate(table):
        if at == 350:
            together = [sw.Detector.from_bytes(each.to_bytes()) for each in together]
        for position, change in sw.update_each(together, row, times[at] if timed else None).items():
            found[position].append(change)

    for position, settings in enumerate(SETTINGS):
        alone = sw.Detector(dim, **settings)
        changes = alone.update(table[:, position], times[:, position] if timed else None)
        assert found[position] == changes != []
        assert together[position].to_bytes() == alone.to_bytes()


@pytest.mark.parametrize(
    ("others", "values", "times", "cause"),
    [
        (lambda first: [first], [1, 2], None, "listed twice"),
        (lambda _: [sw.Detector(2)], [1, 2], None, "share a dimension"),
        (lambda _: [sw.Detector()], [1, 2, 3], None, "3 points for 2 detectors"),
        (lambda _: [sw.Detector()], [[1, 2], [3, 4]], None, "dimension 1"),
        (lambda _: [sw.Detector()], [1, 2], [5], "1 for 2 points"),
    ],
)
def test_a_refusal_changes_no_detector(others, values, times, cause):
    first = sw.Detector()
    with pytest.raises(sw.InputError, match=cause):
        sw.update_each([first, *others(first)], values, times)
    assert first.count == 0


def test_no_detectors_find_nothing():
    assert sw.update_each([], []) == {}


def test_the_example_runs():
    results = doctest.testmod(lockstep)
    assert results.attempted > results.failed == 0
