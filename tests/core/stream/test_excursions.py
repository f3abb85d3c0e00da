"""Excursions are the same however the points come, and leave a detector's changes as they are."""

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch._stream.detector import ExcursionDetector
from shiftwatch._stream.excursions import Excursion
from shiftwatch._stream.kernel.peaks import PRECISION, packed, unpacked
from shiftwatch._stream.lockstep import findings_of_each
from shiftwatch._stream.points import as_times
from tests.support.series import seconds

TIMES = seconds(2400)


def eventful(dim=1):
    """A dip of three points, a stray point and a lasting step, in the last channel."""
    values = np.random.default_rng(0).normal(100, 2, (len(TIMES), dim))
    values[700:703, -1], values[1200, -1] = 0, 900
    values[1800:, -1] += 80
    values[::97, 0] = np.nan
    return values


def excursions(found):
    return [each for each in found if isinstance(each, Excursion)]


@pytest.mark.parametrize("method", ["adaptive", "gpw"])
@pytest.mark.parametrize("dim", [1, 3])
def test_every_method_finds_them_beside_the_same_changes(method, dim):
    plain, watching = sw.Detector(dim, method=method), ExcursionDetector(dim, method=method)
    changes, found = (each.update(eventful(dim), TIMES) for each in (plain, watching))
    assert [each for each in found if not isinstance(each, Excursion)] == changes != []
    assert watching.to_bytes() == plain.to_bytes()
    summaries = {(each.excursion, each.index): each.summary for each in excursions(found)}
    assert {("run", 700), ("point", 1200), ("run", 1800)} <= summaries.keys()
    name = "value" if dim == 1 else "channel 2"
    assert summaries["run", 700].startswith(f"{name} fell from ")
    assert summaries["run", 700].endswith(" to 0 (-100%)")


def test_they_do_not_depend_on_batches_checkpoints_or_lockstep():
    values = eventful()
    whole = ExcursionDetector().update(values, TIMES)
    detector, by_point = ExcursionDetector(), []
    for row in range(len(values)):
        if row % 100 in (1, 2):
            detector = ExcursionDetector.from_bytes(detector.to_bytes())
        found = findings_of_each(
            [detector], values, as_times(TIMES, len(values)), np.r_[row, row + 1]
        )
        by_point += [each for _, each in found]
    assert by_point == whole
    assert excursions(whole)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_they_do_not_depend_on_the_scale(scale):
    usual, scaled = (
        [(each.excursion, each.index) for each in excursions(found)]
        for factor in (1, scale)
        for found in [ExcursionDetector().update(eventful() * factor, TIMES)]
    )
    assert usual == scaled


@pytest.mark.parametrize("settings", [{"min_change": 0.9}, {"min_effect": 45}])
def test_the_user_can_rule_out_small_ones(settings):
    found = excursions(ExcursionDetector(**settings).update(eventful(), TIMES))
    assert {each.index for each in found} == {700, 1200}


def test_peaks_keep_their_order_and_six_digits_at_any_scale():
    values = [-np.inf, -1e290, -3.3, -1e-200, 0.0, 1e-200, 1.0, 1.00001, 1e290]
    peaks = [packed.py_func(value) for value in values]
    assert peaks == sorted(set(peaks))
    assert [unpacked.py_func(peak) for peak in peaks] == pytest.approx(values, rel=PRECISION, abs=0)
