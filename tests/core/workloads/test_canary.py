"""`python -m benchmarks.canary` has many more runs."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from benchmarks.canary import Traffic, Version, pair
from tests.support.chance import at_least
from tests.support.shop import Shop

RUNS = 100
DEPENDENT = Traffic(follows=0.5)


def verdicts(traffic, version, runs=RUNS):
    return Counter(sw.compare(*pair(seed, traffic, version)).verdict for seed in range(runs))


def test_identical_versions_seldom_fail():
    assert RUNS - verdicts(DEPENDENT, Version())["fail"] >= at_least(0.98, RUNS)


@pytest.mark.parametrize("version", [Version(slower=1.2), Version(errors=0.03)], ids=str)
def test_a_worse_version_fails_on_a_thousand_requests(version):
    found = verdicts(DEPENDENT, version)
    assert found["fail"] >= at_least(0.95, RUNS)
    assert found["pass"] <= 1


@pytest.mark.parametrize("requests", [0, 4, 60])
def test_too_little_traffic_is_inconclusive(requests):
    assert verdicts(Traffic(requests=requests), Version(), 20) == {"inconclusive": 20}


def test_little_traffic_that_all_fails_is_enough():
    assert verdicts(Traffic(requests=40), Version(errors=1), 5) == {"fail": 5}


def test_a_difference_within_the_tolerance_passes_however_certain_it_is():
    sides = pair(0, Traffic(requests=100_000), Version(slower=1.05))
    found = sw.compare(*sides)
    [latency] = [each for each in found.signals if each.name == "latency"]
    assert (found.verdict, latency.pvalue) == ("pass", 0.001)
    assert latency.low < 0.05 < latency.high
    assert sw.compare(*sides, tolerance=0.02).verdict == "fail"


def test_a_slow_tail_fails_although_the_mean_is_within_the_tolerance():
    found = sw.compare(*pair(0, Traffic(requests=10_000), Version(stalls=0.02)))
    assert (found.verdict, found.signals[0].name) == ("fail", "latency")
    assert found.signals[0].high < 0.1 < found.signals[0].distance


def test_a_change_within_one_bucket_is_found_by_the_mean():
    def side(seconds):
        counts, name = 25.0 * np.arange(41), "http_request_duration_seconds"
        sums = np.r_[0, np.random.default_rng(0).normal(25 * seconds, 0.05, 40).cumsum()]
        buckets = {"0.1": 0 * counts, "0.25": counts, "+Inf": counts}
        series = {f'{name}_bucket{{le="{bound}"}}': own for bound, own in buckets.items()}
        return series | {f"{name}_count": counts, f"{name}_sum": sums}

    assert [sw.compare(side(0.15), side(each)).verdict for each in (0.15, 0.18)] == ["pass", "fail"]


def test_a_faster_version_passes():
    assert sw.compare(*pair(0, Traffic(), Version(slower=0.5, errors=0))).verdict == "pass"


def test_two_modes_of_latency_are_no_difference():
    def side(rng):
        return {
            "latency_seconds": rng.lognormal(-5, 0.2, 1000)
            * np.where(rng.random(1000) < 0.3, 50, 1)
        }

    found = Counter(
        sw.compare(side(e), side(e)).verdict for e in map(np.random.default_rng, range(50))
    )
    assert 50 - found["fail"] >= at_least(0.98, 50)


def shops(**options):
    baseline, canary = Shop(count=40), Shop(count=40, seed=1)
    baseline.service("checkout", rate=20)
    canary.pod("checkout", 3, **{k: canary.steps(*own) for k, own in options.items()})
    return sw.compare(baseline.series, canary.series)


def test_a_smaller_canary_passes_and_its_other_series_are_shown_but_not_judged():
    found = shops()
    assert found.verdict == "pass"
    assert [(each.name.partition("{")[0], each.is_judged) for each in found.signals] == [
        ("latency", True),
        ("errors", True),
        ("process_cpu_seconds_total", False),
    ]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["verdict"] == "pass"


def test_a_warm_up_is_no_failure():
    assert shops(median=(0.06, (0, 8, 0.2))).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("options", "name"), [({"errors": (0.05,)}, "errors"), ({"up": (1, (20, 0))}, "availability")]
)
def test_what_only_the_canary_has_fails_it(options, name):
    found = shops(**options)
    assert (found.verdict, found.summary.partition(":")[0]) == ("fail", name)


def test_without_what_users_feel_the_other_series_decide():
    rng = np.random.default_rng(0)
    old, new = (pd.DataFrame({"memory_bytes": rng.normal(1e9, 1e7, 60)}) for _ in range(2))
    assert [sw.compare(old, new * each).verdict for each in (0.5, 1, 1.5)] == [
        "pass",
        "pass",
        "fail",
    ]
    assert sw.compare(old, {"other": [1, 2]}).summary == "no signal is on both sides"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"baseline": [1, 2]}, "baseline: must be a mapping"),
        ({"canary": {"a": ["x"]}}, "canary: 'a'"),
        ({"counters": ["b"]}, "counters: there is no series 'b'"),
        ({"tolerance": 0}, "tolerance: must be a share above 0"),
        ({"error_tolerance": 5}, "error_tolerance: must be a share between 0 and 1"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(sw.InputError, match=message):
        sw.compare(**{"baseline": {"a": [1]}, "canary": {"a": [1]}} | arguments)
