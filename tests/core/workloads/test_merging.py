"""From samples, as they arrive, to what each interval added."""

import numpy as np
import pytest

from shiftwatch._incidents.watched import labels_of
from shiftwatch._workloads.buckets import added, quantile
from shiftwatch._workloads.inputs import Form, input_of
from shiftwatch._workloads.merging import Merger
from shiftwatch._workloads.tallies import total_of


def counter(pod, name="http_requests_total", **labels):
    return input_of({"__name__": name, "job": "api", "pod": pod} | labels, Form.COUNTER)[1]


def gauge(pod, name, **labels):
    return input_of({"__name__": name, "job": "api", "pod": pod} | labels, Form.GAUGE)[1]


def merged(samples, merger=None):
    """The intervals, with the samples given one at a time."""
    merger, intervals = merger or Merger(), []
    for sample in samples:
        merger.add([sample])
        intervals += [each for each, _ in merger.release(None)]
    return intervals


def totals(intervals):
    return [total_of(each.replicas.values()) for each in intervals if not each.is_partial]


def in_time(samples):
    return sorted(samples, key=lambda each: each[1])


def test_replicas_at_any_phase_add_up_through_jitter_a_reset_and_churn():
    rng, samples = np.random.default_rng(0), []
    lives = {"a": range(100), "b": range(50), "c": range(50, 100), "d": range(100)}
    for (pod, scrapes), phase in zip(lives.items(), (0, 7, 7, 14.9), strict=True):
        for at in scrapes:
            time = 15 * at + phase + rng.uniform(-0.2, 0.2)
            since = 15 * 70 - 15 + phase if pod == "a" and at >= 70 else -1e6
            samples.append((counter(pod), time, 10 * (time - since)))
    rates = [each.rate for each in totals(merged(in_time(samples)))]
    assert len(rates) >= 95
    assert np.median(rates) == pytest.approx(30)
    assert sum(rate != pytest.approx(30, rel=0.02) for rate in rates) <= 3
    assert max(rates) < 31


def test_a_counter_is_born_at_zero_only_in_a_target_that_was_being_scraped():
    samples = [(counter("a", code="200"), at, 100.0 * at) for at in range(20)]
    samples += [(counter("a", code="500"), at, 7.0) for at in range(5, 20)]
    samples += [(counter("b", code="500"), at, 9000.0) for at in range(10, 20)]
    assert sum(each.errors for each in totals(merged(in_time(samples)))) == 7


def test_a_target_that_was_down_for_long_is_new_again():
    is_up = [not 10 <= at < 100 for at in range(120)]
    samples = [(gauge("a", "up"), 15 * at, float(up)) for at, up in enumerate(is_up)]
    samples += [(counter("a"), 15 * at, 1e6 + at) for at, up in enumerate(is_up) if up]
    assert max(each.requests for each in totals(merged(in_time(samples)))) == 1


@pytest.mark.parametrize("lag", [3, 20])
def test_a_shard_that_lags_invents_no_errors_and_no_slow_requests(lag):
    bucket = "http_request_duration_seconds_bucket"
    parts = [
        (counter("a", code="500"), 1, 0),
        (counter("a", code="200"), 99, lag),
        (counter("a", bucket, le="0.1"), 100, lag),
        (counter("a", bucket, le="1"), 100, 0),
        (counter("a", bucket, le="+Inf"), 100, 0),
    ]
    arrivals = [
        (at + late * (at >= 20), (own, float(at), float(rate * at)))
        for own, rate, late in parts
        for at in range(100)
    ]
    found = totals(merged(sample for _, sample in sorted(arrivals, key=lambda each: each[0])))
    assert len(found) > 50
    assert max(each.errors / each.requests for each in found) <= 0.011
    assert quantile(added(each.latency for each in found), 0.999) <= 0.1


def test_several_metrics_of_the_same_requests_count_once_and_calls_to_others_not_at_all():
    names = ["http_requests_total", "requests_total", "http_request_duration_seconds_count"]
    inputs = [counter("a", name) for name in names] + [counter("a", "grpc_server_handled_total")]
    found = totals(merged((own, at, 10.0 * at) for at in range(9) for own in inputs))
    assert {each.rate for each in found} == {20}
    for series in (
        "http_client_requests_total",
        "promhttp_metric_handler_requests_total",
        "node_disk_flush_requests_total",
        'http_requests_total{path="/healthz"}',
        'istio_requests_total{reporter="source"}',
    ):
        assert input_of(labels_of(series), Form.COUNTER) is None


@pytest.mark.parametrize(
    ("labels", "errors", "passed_on"),
    [
        ({"status": "404"}, 0, 0),
        ({"code": "5xx"}, 1, 0),
        ({"http.response.status_code": "504"}, 1, 1),
        ({"grpc_code": "NotFound"}, 0, 0),
        ({"grpc_code": "Internal"}, 1, 0),
        ({"response_code": "200", "grpc_response_status": "14"}, 1, 1),
    ],
)
def test_the_faults_of_the_server_are_errors(labels, errors, passed_on):
    [*_, last] = totals(merged((counter("a", **labels), at, float(at)) for at in range(5)))
    assert (last.errors, last.passed_on) == (errors, passed_on)


def test_a_counter_of_errors_beside_that_of_requests_gives_their_share():
    inputs = {counter("a"): 50.0, counter("a", "http_request_errors_total"): 5.0}
    [*_, last] = totals(merged((e, at, inputs[e] * at) for at in range(5) for e in inputs))
    assert (last.errors, last.requests) == (5, 50)


def test_histograms_with_different_bounds_can_be_added():
    assert quantile({(0, 1): 10, (0, 2): 20, (1, 2): 10}, 0.5) == pytest.approx(1)


def deploys(releases):
    """Each is a series, and the scrapes at which it exists."""
    merger = Merger()
    merged(in_time((own, float(at), 1.0) for own, span in releases for at in span), merger)
    return [(each.deploy.version, each.start) for each in merger.releases.rollouts]


def test_a_deploy_is_noticed_from_a_template_a_build_or_a_version_label():
    old, new = "api-7d9f8b6c5-x7k2p", "api-5c4b7f9d8-m4vqd"
    before, after = range(20), range(20, 40)
    assert deploys([(gauge(old, "up"), before), (gauge(new, "up"), after)]) == [("5c4b7f9d8", 20)]
    builds = [gauge("api-0", "app_build_info", version=each) for each in "121"]
    assert deploys(zip(builds, [before, after, range(40, 50)], strict=True)) == [
        ("2", 20),
        ("1", 40),
    ]
    labelled = [counter("api-0", version=each) for each in "12"]
    assert deploys(zip(labelled, [before, after], strict=True)) == [("2", 20)]


def test_more_replicas_and_the_versions_of_an_api_are_no_deploy():
    pods = [gauge(f"api-7d9f8b6c5-{each}", "up") for each in ("x7k2p", "m4vqd")]
    assert deploys(zip(pods, [range(40), range(20, 40)], strict=True)) == []
    calls = [counter("api-0", version=each) for each in ("v1", "v1beta1")]
    assert deploys(zip(calls, [range(40), range(20, 40)], strict=True)) == []
