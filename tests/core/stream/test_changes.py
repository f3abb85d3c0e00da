"""False alarms, delays and explanations, on short runs of the benchmark's streams."""

import numpy as np
import pytest
from scipy import stats

import shiftwatch as sw
from benchmarks.detector import changes as benchmark
from benchmarks.detector import finders, streams
from benchmarks.detector.datasets import matches
from benchmarks.detector.streams import CHANGE
from benchmarks.paper.change_points import generate, rand_index
from tests.support.chance import at_least


def first_changes(make, runs):
    rng = np.random.default_rng(0)
    found = ([c for c in sw.detect(make(rng)) if c.detected_index >= CHANGE] for _ in range(runs))
    return [changes[0] if changes else None for changes in found]


@pytest.mark.parametrize(("dim", "correlation"), [(1, 0), (8, 0), (8, streams.CORRELATION)])
@pytest.mark.parametrize("name", streams.QUIET)
def test_false_alarms_stay_within_the_budget(name, dim, correlation):
    points = 40_000 if dim == 1 else 8_000
    values = streams.quiet(name, points, np.random.default_rng(0), dim, correlation)
    assert len(sw.detect(values, arl=1_000, report_routine=True)) <= points / 1_000


@pytest.mark.parametrize("name", benchmark.DELAYS)
def test_the_delay_meets_its_targets(name):
    (make, (mean, ninetieth)), rng = benchmark.DELAYS[name], np.random.default_rng(0)
    delays = np.array(
        [benchmark.delay(finders.shiftwatch(make(rng, benchmark.HORIZON))) for _ in range(400)]
    )
    assert delays.mean() - 2 * stats.sem(delays) <= mean
    assert np.sum(delays <= ninetieth) >= at_least(0.9, len(delays))


@pytest.mark.parametrize("dim", [1, 4])
@pytest.mark.parametrize(
    "change",
    [
        *(streams.step(3), streams.step(-3), streams.scaling(3), streams.scaling(1 / 3)),
        streams.SKEWING,
    ],
)
def test_a_clear_change_gets_its_kind_direction_and_channel(change, dim):
    name = "value" if dim == 1 else f"channel {dim - 1}"
    found = first_changes(lambda rng: change.stream(rng, dim=dim, channel=dim - 1), 200)
    labels = [(each.kind, each.direction, each.channels[0].name) for each in found if each]
    assert labels.count((change.kind, change.direction, name)) >= at_least(0.9, len(found))


def test_a_lost_correlation_names_its_pair():
    found = first_changes(lambda rng: streams.losing_correlation(rng, 200, (2, 5)), 200)
    labels = [(c.kind, c.direction, {each.name for each in c.channels[:2]}) for c in found if c]
    assert labels.count(("correlation", "down", {"channel 2", "channel 5"})) >= at_least(0.9, 200)


@pytest.mark.parametrize("shift", [0, 3])
def test_the_papers_experiment_is_segmented_almost_exactly(shift):
    rng = np.random.default_rng(0)
    cases = (generate(shift, rng) for _ in range(30))
    scores = [rand_index([at], [each.index for each in sw.detect(x)]) for x, at in cases]
    assert np.mean(scores) + 3 * stats.sem(scores) >= 0.96


@pytest.mark.parametrize("change", [streams.step(1.5), streams.scaling(3)])
def test_lasting_changes_are_found_however_many_came_before(change):
    noise, places = np.random.default_rng(0).normal(size=10_500), range(500, 10_500, 500)
    values = np.where(np.arange(len(noise)) // 500 % 2, change.alter(noise), noise)
    found = sorted({each.index for each in sw.detect(values, report_routine=True)})
    assert matches(places, found, 25) >= at_least(0.95, len(places))
    assert len(found) <= len(places) + 1


def test_an_event_describes_the_step():
    values = np.random.default_rng(0).normal(120, 5, (700, 2))
    values[600:, 1] += 50
    [change] = sw.detect(values, channels=["p99", "p50"])
    first, second = change.channels
    assert (first.name, second.name) == ("p50", "p99")
    assert first.share > 0.8
    assert (first.before.median, first.before.spread) == pytest.approx((120, 5), abs=1)
    assert first.after.median == pytest.approx(170, abs=8)
    assert change.effect == pytest.approx(10, abs=2)
    assert change.terms.mean > 0.95
    assert change.summary.startswith("p50 rose from 120 to 1")


def test_min_effect_silences_a_small_change():
    changes = [
        sw.detect(streams.step(1).stream(np.random.default_rng(seed)), min_effect=2)
        for seed in range(200)
    ]
    assert changes.count([]) >= at_least(0.95, 200)


@pytest.mark.parametrize("seed", range(10))
def test_min_effect_does_not_delay_a_large_change(seed):
    values = streams.step(6).stream(np.random.default_rng(seed))
    assert sw.detect(values, min_effect=2) == sw.detect(values) != []


def test_tuning_keeps_the_baseline():
    values = streams.step(4).stream(np.random.default_rng(0))
    strict, kept = sw.Detector(), sw.Detector(min_effect=10)
    assert strict.update(values[:995]) == kept.update(values[:995]) == []
    strict.tune(min_effect=10)
    kept.tune(min_effect=0, arl=10_000)
    assert strict.update(values[995:]) == []
    assert kept.update(values[995:])[0].index == CHANGE
