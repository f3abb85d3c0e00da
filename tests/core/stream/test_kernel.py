"""The compiled kernel against the same steps in plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage

import shiftwatch as sw
from shiftwatch._stream.kernel import wander
from shiftwatch._stream.kernel.forecast import MODELS
from shiftwatch._stream.kernel.samples import running_median, split_evidence
from shiftwatch._stream.kernel.screen import screen
from shiftwatch._stream.kernel.state import JUMP, NO_ALARM
from shiftwatch._stream.points import NO_TIMES
from tests.support import reference

RNG = np.random.default_rng(0)
SERIES = {
    "continuous": RNG.standard_t(3, 1_300),
    "ties": RNG.poisson(1.5, 1_300).astype(float),
    "rising": np.arange(1_300.0) + 40 * RNG.normal(size=1_300),
}


def screened(points, threshold=np.inf):
    """Yield the state after each point. Alarms are raised, but never examined."""
    points = points.reshape(len(points), -1)
    state = sw.Detector(points.shape[1])._method.state
    state.stream["threshold"] = threshold
    for point in points:
        screen(state, point[np.newaxis], NO_TIMES, 0)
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
    for count, state in enumerate(screened(values, threshold / 0.95), 1):
        stream = state.stream[0]
        if count < 256 or (stream["alarm_track"] != NO_ALARM and stream["alarm_term"] == JUMP):
            continue
        evidence, length = max(reference.window_evidence(scores[:count]), default=(0, 0))
        assert (stream["alarm_track"] != NO_ALARM) == (evidence > threshold)
        if evidence > threshold:
            assert stream["alarm_window"] == length
            windows.add(length)
    assert len(windows) >= 10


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
    fits = wander.fit_models(series, time, 5, drifting)[0][:, model]
    steady, _ = reference.least_squares(series, [ones], model)
    assert fits["squares"][wander.STEADY] == pytest.approx(steady)
    drift = reference.least_squares(series, [ones, time], model)
    assert fits[["squares", "size"]][wander.DRIFT].tolist() == pytest.approx(drift)

    known, steps = [ones, time] if drifting else [ones], np.triu(np.ones((n, n)))
    for hypothesis, shapes in ((wander.STEP, steps), (wander.BEND, steps.cumsum(axis=1))):
        (squares, size), start = min(
            (reference.least_squares(series, [*known, shapes[start]], model), start)
            for start in range(5, n - 4)
        )
        assert fits[hypothesis].tolist() == pytest.approx((squares, start, size))


@pytest.mark.parametrize("name", SERIES)
def test_the_running_median_is_scipys(name):
    expected = ndimage.median_filter(SERIES[name], 9)[4:-4]
    assert np.array_equal(running_median(SERIES[name]), np.pad(expected, 4, "edge"))


def test_split_evidence_of_zeros_and_ones_is_half_the_g_statistic():
    feature = np.repeat([0.0, 1.0, 0.0, 1.0], [190, 10, 30, 20])
    counts = np.array([[190, 10], [30, 20]])
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    half_g = np.sum(counts * np.log(counts / expected))
    assert split_evidence(feature, 200) == pytest.approx(half_g, rel=0.005)
