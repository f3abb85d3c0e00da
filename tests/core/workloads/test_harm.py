"""Which way is bad, for series that are no part of a service."""

import numpy as np
import pytest

import shiftwatch as sw

TIMES = 1_767_607_200 + 60 * np.arange(500)


def stepped(after, seed=0, level=100):
    return np.random.default_rng(seed).normal(np.repeat([level, after], [450, 50]), level / 100)


def pages(name, after, **options):
    return bool(sw.find_incidents({name: stepped(after)}, TIMES, **options))


@pytest.mark.parametrize(
    ("names", "rise", "dip", "collapse"),
    [
        ("errors_total request_duration_seconds http.server.duration p99LatencyMs", 1, 0, 0),
        ('http_requests_total{code="503"} kube_pod_container_status_restarts_total', 1, 0, 0),
        ("cpu_usage node_load1 queue_depth container_memory_working_set_bytes db/cpu", 1, 0, 0),
        ("up probe_success success_rate cache_hit_ratio node_filesystem_avail_bytes", 0, 1, 1),
        ('node_memory_MemFree_bytes node_cpu_seconds_total{mode="idle"}', 0, 1, 1),
        ('http_requests_total{code="404"} qps node_network_receive_bytes_total', 0, 0, 1),
        ("kube_deployment_status_replicas_available", 0, 0, 1),
        (
            "scrape_samples_scraped http_requests_created app_info process_start_time_seconds",
            0,
            0,
            0,
        ),
        (
            "kube_deployment_spec_replicas kube_horizontalpodautoscaler_status_current_replicas",
            0,
            0,
            0,
        ),
        ("orders orders_created_total queue_consumers cpu-worker/orders node_forks_total", 1, 1, 1),
    ],
)
def test_only_a_move_the_wrong_way_pages(names, rise, dip, collapse):
    for name in names.split():
        assert [pages(name, after) for after in (200, 55, 10)] == [rise, dip, collapse], name


def test_the_caller_can_say_which_way_is_bad():
    assert not pages("orders", 200, harm={"ord*": "down"})
    assert pages("latency_seconds", 50, harm={"latency_seconds": "both"})
    with pytest.raises(sw.InputError, match="harm: must map names to one of 'up', 'down'"):
        pages("orders", 200, harm={"orders": "worse"})


def test_harm_to_users_outranks_a_busier_resource():
    series = {"cpu_usage": stepped(2000), "latency_seconds": stepped(130, seed=1)}
    [incident] = sw.find_incidents(series, TIMES)
    assert incident.series == ("latency_seconds", "cpu_usage")


def test_latency_that_ends_far_better_than_it_began_has_returned():
    values = np.random.default_rng(0).normal(np.repeat([100, 300, 20], [400, 20, 80]), 1)
    [incident] = sw.find_incidents({"latency_ms": values}, TIMES)
    assert incident.resolution == "returned"


def test_rates_of_buckets_are_watched_one_by_one():
    series = {f'wait_bucket{{le="{bound}"}}': stepped(300) for bound in ("1", "+Inf")}
    [incident] = sw.find_incidents(series, TIMES)
    assert set(incident.series) == set(series)


def summary_of(count_after, seconds_after):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.repeat([600, count_after], [450, 50]))
    seconds = counts * np.repeat([0.02, seconds_after], [450, 50]) * rng.normal(1, 0.02, 500)
    series = {"db_query_seconds_sum": seconds.cumsum(), "db_query_seconds_count": counts.cumsum()}
    return sw.find_incidents(series, TIMES, counters=[*series], harm={"*_count": "none"})


def test_a_sum_is_shown_as_a_mean_and_is_not_moved_by_its_count():
    [incident] = summary_of(600, 0.1)
    assert incident.summary.startswith("the mean of db_query_seconds rose from 20 ms to 98")
    assert summary_of(3000, 0.02) == []
