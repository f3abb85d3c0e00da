"""The compiled kernel against the same steps in plain NumPy."""

import numba
import numpy as np
import pytest
from scipy import ndimage

import shiftwatch as sw
from shiftwatch._stream.examination import samples, wander
from shiftwatch._stream.kernel.forecast import MODELS
from shiftwatch._stream.kernel.state import BUCKETS_KEPT, JUMP, NO_ALARM
from shiftwatch._stream.layout import plan_for
from shiftwatch._stream.points import NO_TIMES
from tests.support import reference

# Python cannot call a step, but it can call these.
fit_models = numba.njit(wander.fit_models.py_func, error_model="numpy")
running_median = numba.njit(samples.running_median.py_func)
order_statistic = numba.njit(samples.order_statistic.py_func)

RNG = np.random.default_rng(0)
SERIES = {
    "continuous": RNG.standard_t(3, 1_300),
    "ties": RNG.poisson(1.5, 1_300).astype(float),
    "rising": np.arange(1_300.0) + 40 * RNG.normal(size=1_300),
}


def screened(points, threshold=np.inf):
    """Yield the state after each point. Alarms are raised, but never examined."""
    points = points.reshape(len(points), -1)
    detector = sw.Detector(points.shape[1])
    detector._move_to(plan := plan_for(detector.settings), plan.new_block())
    state, location = detector._state, plan.locate(detector._block)
    state.config["threshold"] = threshold
    for point in points:
        detector._method.advance(location, point[np.newaxis], NO_TIMES, 0, examine=False)
        yield state


@pytest.mark.parametrize("name", SERIES)
def test_scores_are_normal_quantiles_of_ranks_in_the_baseline(name):
    values, scores = SERIES[name], []
    for index, state in enumerate(screened(values)):
        scores.append(state.channels["score"][0] * reference.UNIT)
        baseline = state.baseline[0, : state.channels["ranked"][0]]
        assert np.array_equal(baseline, np.sort(reference.baseline_before(values, index + 1)))
    assert np.array_equal(scores, reference.normal_scores(values))


def test_the_strongest_window_past_the_threshold_raises_the_alarm():
    rng, threshold = np.random.default_rng(1), 3.0
    parts = rng.normal(size=(3, 700)) * [[1], [0.6], [1]] + [[0], [0], [0.5]]
    values = np.concatenate([*parts, rng.exponential(size=500) - 0.5])
    scores, windows = reference.normal_scores(values), set()
    for count, state in enumerate(screened(values, threshold), 1):
        stream = state.stream[0]
        if count < 256 or (stream["alarm_track"] != NO_ALARM and stream["alarm_term"] == JUMP):
            continue
        evidence, length = max(reference.window_evidence(scores[:count]), default=(0, 0))
        assert (stream["alarm_track"] != NO_ALARM) == (evidence > threshold)
        if evidence > threshold:
            assert stream["alarm_window"] == length
            windows.add(length)
    assert len(windows) >= 9


def test_the_axes_are_the_eigenvectors_of_the_scores_covariance():
    rng = np.random.default_rng(2)
    points = rng.normal(size=(1_280, 4)) @ rng.normal(size=(4, 4))
    *_, state = screened(points)
    scores = np.array([reference.normal_scores(points[:, each], each) for each in range(4)]).T
    covariance = reference.covariance(scores / reference.UNIT)
    assert np.tril(state.covariance) == pytest.approx(np.tril(covariance))
    rotated = state.axes @ covariance @ state.axes.T
    assert np.sort(np.diag(rotated)) == pytest.approx(np.linalg.eigvalsh(covariance), abs=1e-4)


@pytest.mark.parametrize("drifting", [False, True])
@pytest.mark.parametrize("model", range(len(MODELS)))
def test_each_fit_is_the_best_least_squares_fit(model, drifting):
    n = 40
    time, ones = np.arange(n) - 20.0, np.ones(n)
    series = np.random.default_rng(model).normal(size=n).cumsum() + 4 * (time >= 5)
    fit = fit_models(series, time, drifting, np.full(len(MODELS), np.nan), 0.0)[:, :, model]
    squares_of = fit[:, wander.NOISE] ** 2 * (n - 1)
    steady, _ = reference.least_squares(series, [ones], model)
    assert squares_of[wander.STEADY] == pytest.approx(steady)
    drift = reference.least_squares(series, [ones, time], model)
    assert (squares_of[wander.DRIFT], fit[wander.DRIFT, wander.COEFFICIENT]) == pytest.approx(drift)

    known, steps = [ones, time] if drifting else [ones], np.triu(np.ones((n, n)))
    for hypothesis, shapes in ((wander.STEP, steps), (wander.BEND, steps.cumsum(axis=1))):
        (squares, size), start = min(
            (reference.least_squares(series, [*known, shapes[start]], model), start)
            for start in range(5, n - 4 if hypothesis == wander.BEND else n)
        )
        found = squares_of[hypothesis], *fit[hypothesis, [wander.START, wander.COEFFICIENT]]
        assert found == pytest.approx((squares, start, size), rel=1e-5)


@pytest.mark.parametrize("name", SERIES)
def test_the_running_median_is_scipys(name):
    expected = ndimage.median_filter(SERIES[name], 9)[4:-4]
    assert np.array_equal(running_median(SERIES[name]), np.pad(expected, 4, "edge"))


@pytest.mark.parametrize("name", SERIES)
def test_order_statistics_are_those_of_a_sort(name):
    values = SERIES[name][:200]
    assert [order_statistic(values, rank) for rank in range(200)] == sorted(values)


@pytest.mark.parametrize(("scale", "width"), [(0, 32), (1, 256), (2, 2_048)])
def test_buckets_hold_the_mean_and_the_extremes_of_medians_of_three(scale, width):
    values = np.random.default_rng(3).standard_t(3, 6_144)
    detector = sw.Detector()
    detector.update(values)
    parts = np.lib.stride_tricks.sliding_window_view(values.reshape(-1, 32), 3, axis=1)
    medians = np.median(parts, axis=2).reshape(len(values) // width, -1)
    expected = medians.min(axis=1), values.reshape(-1, width).mean(axis=1), medians.max(axis=1)
    numbers = np.arange(len(medians))[-BUCKETS_KEPT:]
    held = detector._state.buckets[0, scale, numbers % BUCKETS_KEPT]
    for field, column in zip(("low", "mean", "high"), expected, strict=True):
        assert held[field] == pytest.approx(column[numbers])
