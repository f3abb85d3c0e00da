"""Incidents in finished series."""

import copy
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from tests.support.chance import at_least, generators
from tests.support.incidents import faulty
from tests.support.series import START, seconds


def find(series, **options):
    series = {name: np.ravel(values) for name, values in series.items()}
    return sw.find_incidents(series, seconds(len(next(iter(series.values())))), **options)


def point(time):
    return round((time.timestamp() - START) / 15)


def test_a_later_fault_follows_the_first_in_the_summary():
    series = {"cpu": faulty(700, (600, 700, 40)), "errors": faulty(700, (640, 700, 9000), seed=1)}
    [first], [both] = find({name: own[:630] for name, own in series.items()}), find(series)
    assert both.series == ("errors", "cpu")
    assert re.match(r"cpu rose .* at 12:30 UTC; then errors rose .* at 12:40 UTC", both.summary)
    assert first.opened_time == both.opened_time


def test_a_fault_in_several_series_is_one_incident_with_its_origin_first():
    heights = {"quiet": 0, "cpu": 40, "errors": 900, "queue": 120}
    series = {name: faulty(900, (600, 700, h), seed=h) for name, h in heights.items()}
    [incident] = find(series)
    assert incident.series == ("errors", "queue", "cpu")
    assert [change.channels[0].name for change in incident.changes] == list(incident.series)
    assert (point(incident.start_time), point(incident.opened_time)) == (600, 601)
    assert incident.resolution == "returned"
    assert abs(point(incident.end_time) - 700) <= 3
    assert incident.summary.startswith("errors rose from 100 to ")
    assert incident.summary.endswith(" at 12:30 UTC, with 2 related series")
    assert json.loads(json.dumps(incident.to_dict()))["series"] == list(incident.series)
    assert pickle.loads(pickle.dumps(incident)) == copy.deepcopy(incident) == incident


@pytest.mark.parametrize(("height", "origin"), [(100, "disk"), (900, "later")])
def test_a_later_series_is_the_origin_only_if_it_is_much_worse(height, origin):
    series = {"disk": faulty(700, (600, 700, 60)), "later": faulty(700, (615, 700, height), seed=1)}
    [incident] = find(series | {"cpu": faulty(700, (600, 700, 40), seed=2)})
    assert (incident.series[0], len(incident.series)) == (origin, 3)


def test_a_new_level_settles_and_its_return_opens_nothing():
    [incident] = find({"a": faulty(2000, (600, 1500, 60))})
    assert incident.resolution == "settled"
    assert 0 <= point(incident.end_time) - point(incident.opened_time) - 500 < 3


def test_it_stays_open_while_nothing_is_decided():
    [incident] = find({"a": faulty(700, (600, 700, 60))})
    assert (incident.end_time, incident.resolution) == (None, None)


@pytest.mark.parametrize("length", [8, 20])
def test_flapping_is_one_incident(length):
    flaps = [(600 + 2 * length * n, 600 + (2 * n + 1) * length, 60) for n in range(5)]
    [incident] = find({"a": faulty(1200, *flaps)})
    assert abs(point(incident.end_time) - flaps[-1][1]) <= 3


def test_the_same_outage_again_is_another_incident():
    found = find({"a": faulty(3000, (600, 660, -100), (2000, 2060, -100))})
    assert [point(each.start_time) for each in found] == [600, 2000]


def test_another_fault_just_after_a_recovery_is_its_own_incident():
    found = find({"a": faulty(900, (600, 640, 80)), "b": faulty(900, (660, 700, 80), seed=1)})
    assert [each.series for each in found] == [("a",), ("b",)]


@pytest.mark.parametrize(("start", "count"), [(650, 1), (780, 2)])
def test_a_fault_in_other_series_long_after_is_its_own_incident(start, count):
    series = {"a": faulty(800, (600, 800, 80)), "b": faulty(800, (start, 800, 900), seed=1)}
    assert [each.end_time for each in find(series)] == [None] * count


def test_a_leak_opens_one_incident_once_it_is_large_and_keeps_it_open():
    values = faulty(6000) + 0.02 * np.maximum(np.arange(6000) - 2000, 0)[:, np.newaxis]
    [incident] = find({"heap_bytes": values})
    assert 2300 < point(incident.opened_time) < 3500
    assert incident.end_time is None
    assert "began to rise" in incident.summary
    assert ", and has reached 1" in incident.summary


def test_it_is_causal():
    series = {"a": faulty(1500, (600, 660, 50)), "b": faulty(1500, (1000, 1100, 300), seed=1)}
    whole = [each.opened_time for each in find(series)]
    assert len(whole) == 2
    for end in (601, 602, 1001, 1002):
        early = find({name: values[:end] for name, values in series.items()})
        assert [each.opened_time for each in early] == [t for t in whole if point(t) < end]


def test_copies_of_a_series_add_no_severity():
    values = faulty(700, (600, 700, 60))
    [alone], [copied] = find({"a": values}), find({f"a{n}": values * n for n in range(1, 11)})
    assert (len(copied.series), copied.severity) == (10, pytest.approx(alone.severity, rel=1e-3))


def test_clocks_totals_and_tiny_moves_of_flat_gauges_are_no_evidence():
    steps = np.arange(2000)
    series = {
        "time": 1.8e9 + 15 * steps + 20 * (steps > 900),
        "total": np.cumsum(np.where(steps < 900, 5, 5000)),
        "free": 2e10 - 4096 * (steps > 900),
    }
    assert all(sw.detect(values) for values in series.values())
    assert find(series) == []


def test_a_running_total_that_leaps_is_no_evidence():
    total = np.cumsum(np.random.default_rng(0).poisson(5, 2000)) + 20_000 * (np.arange(2000) > 900)
    assert 901 in [change.index for change in sw.detect(total)]
    assert find({"total": total}) == []


def test_one_more_of_a_small_count_is_no_incident():
    assert find({"a": 3.0 + (np.arange(2000) > 900)}) == []


def test_the_drops_of_a_young_sawtooth_are_no_incident():
    heap = 10_000 + np.arange(3000) % 700 + np.random.default_rng(0).normal(size=3000)
    assert 700 in [change.index for change in sw.detect(heap)]
    assert find({"heap": heap}) == []


def test_a_few_more_of_a_count_weigh_less_than_many_or_than_a_flag():
    few, many, flag = (sw.detect([0] * 900 + [level] * 9)[0].magnitude for level in (2, 2000, 1))
    assert few < 2 < 5 < min(many, flag)


def test_a_small_first_value_has_a_small_magnitude():
    assert sw.detect([0] * 900 + [0.001] * 9)[0].magnitude < 0.1


def test_a_restless_group_needs_more_evidence_than_a_quiet_one():
    rng = np.random.default_rng(0)
    restless = {
        f"s{n}": faulty(4000, *((at, at + 40, 12) for at in rng.integers(40, 3800, 2)), seed=n)
        for n in range(300)
    }
    fault = {"a": faulty(4000, (3900, 4000, 22), seed=999)}
    assert len(find(fault)) == 1
    assert not any("a" in each.series[:1] for each in find(restless | fault))


def test_quiet_noise_gives_no_incident():
    noise = np.random.default_rng(0).normal(size=(200, 10_080))
    assert find({str(n): values for n, values in enumerate(noise)}) == []


def test_a_step_of_ten_sigma_in_a_lone_series_is_an_incident():
    found = [find({"a": rng.normal(np.repeat([100, 150], [600, 30]), 5)}) for rng in generators(50)]
    assert sum(len(each) == 1 for each in found) >= at_least(0.95, 50)


def test_min_severity_raises_the_threshold():
    series = {"a": faulty(700, (600, 700, 60))}
    [incident] = find(series)
    [later] = find(series, min_severity=0.99 * incident.severity)
    assert later.summary == incident.summary
    assert find(series, min_severity=1.01 * incident.severity) == []


def test_a_frame_brings_its_times_and_a_counter_returns_by_its_rate():
    totals = np.cumsum(faulty(900, (600, 700, 900)) * 15e4)
    name = 'disk_written_bytes_total{device="vda",instance="web-3:9100",job="node"}'
    frame = pd.DataFrame({name: totals}, pd.to_datetime(seconds(900), unit="s"))
    [incident] = sw.find_incidents(frame, counters=[name])
    assert incident.resolution == "returned"
    assert incident.summary.startswith(
        "web-3: disk_written_bytes_total (device=vda) rose from 1 MB/s to "
    )


@pytest.mark.parametrize(
    ("series", "options", "field"),
    [
        ([1, 2], {}, "series"),
        ({"a": [1, "x"]}, {}, "series"),
        ({"a": [[1, 2], [3, 4]]}, {}, "series"),
        ({"a": [1, 2], "b": [1]}, {}, "series"),
        ({"a": [1, 2]}, {"timestamps": None}, "timestamps"),
        ({"a": [1, 2]}, {"timestamps": [2, 1]}, "timestamps"),
        ({"a": [1, 2]}, {"counters": ["b"]}, "counters"),
        ({"a": [1, 2]}, {"counters": "a"}, "counters"),
        ({"a": [1, 2]}, {"min_severity": 0}, "min_severity"),
        ({"a": [1, 2]}, {"arl": 1}, "arl"),
        ({"a": [1, 2]}, {"dim": 2}, "dim"),
    ],
)
def test_bad_input_is_named(series, options, field):
    with pytest.raises(sw.InputError) as caught:
        sw.find_incidents(series, **{"timestamps": [1, 2]} | options)
    assert caught.value.field == field


def test_a_gap_early_in_a_change_does_not_slow_its_end():
    values, times = faulty(1500, (600, 700, 25))[:, 0], seconds(1500)
    times[602:] += 3600
    [incident] = sw.find_incidents({"a": values[:740]}, times[:740])
    assert incident.resolution == "returned"
    assert abs(incident.end_time.timestamp() - times[700]) <= 60


@pytest.mark.parametrize(
    ("end", "resolutions"), [(620, ["no_data"]), (700, ["no_data", "returned"])]
)
def test_a_fault_that_is_still_there_after_a_long_gap_opens_again(end, resolutions):
    values, times = faulty(800, (500, end, 200))[:, 0], seconds(800)
    times[620:] += 86_400
    incidents = sw.find_incidents({"a": values}, times)
    assert [each.resolution for each in incidents] == resolutions
    assert {point(each.start_time) for each in incidents} == {500}
