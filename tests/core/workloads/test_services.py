"""What pages in a shop of services, and what it is said to be."""

import re

import numpy as np
import pytest

import shiftwatch as sw
from tests.support.shop import NEW, OLD, SUFFIXES, Shop

AT = 300
each_seed = pytest.mark.parametrize("seed", range(3))


def only(shop, within=6):
    [incident] = shop.incidents()
    assert 0 <= (incident.opened_time.timestamp() - shop.times[AT]) / shop.step <= within
    return incident


@each_seed
def test_first_errors_page_although_their_series_is_born_with_them(seed):
    shop = Shop(seed=seed)
    errors = shop.steps(0, (AT, 0.1))
    shop.service("checkout", errors=errors)
    shop.service("frontend", errors=errors, code="502")
    incident = only(shop)
    assert re.match(
        r"checkout in shop: errors rose from 0% to \d+(\.\d)?% of requests", incident.summary
    )
    assert (incident.workload, incident.deploy) == ("checkout", None)
    assert incident.series[0] == 'workload:errors{namespace="shop",workload="checkout"}'


def test_first_errors_page_in_a_service_that_is_under_an_hour_old():
    shop = Shop(count=100)
    shop.service("checkout", errors=shop.steps(0, (60, 0.1)))
    [incident] = shop.incidents()
    assert incident.opened_time.timestamp() <= shop.times[75]


def test_one_error_in_three_requests_is_nothing_and_all_of_them_failing_is_not():
    shop = Shop(count=900)
    shop.pod("checkout", rate=0.2)
    name = next(name for name in shop.series if 'code="200"' in name)
    shop.series[name.replace("200", "500")] = shop.steps(np.nan, (800, 1), (801, 2))
    assert shop.incidents() == []
    shop = Shop(count=900)
    shop.pod("checkout", rate=0.2, errors=shop.steps(0, (800, 1)))
    assert [each.workload for each in shop.incidents()] == ["checkout"]


@each_seed
def test_a_slow_deploy_is_one_page_that_names_it_and_not_its_caller(seed):
    shop = Shop(seed=seed)
    shop.deploy("checkout", AT, median=0.15)
    shop.service("frontend", median=shop.steps(0.08, (AT, 0.11), (AT + 3, 0.14), (AT + 6, 0.17)))
    incident = only(shop)
    assert (incident.workload, incident.deploy.version) == ("checkout", "1.2.0")
    assert re.match(
        r"checkout in shop: .*latency.*, \d+ s after the deploy of 1\.2\.0", incident.summary
    )
    assert incident.to_dict()["deploy"] == {
        "version": "1.2.0",
        "time": "2026-01-05T11:14:30Z",
        "link": None,
    }


@each_seed
@pytest.mark.parametrize(
    "options",
    [{"median": (0.06, 0.3)}, {"errors": (0, 0.3)}, {"up": (1, 0)}],
    ids=lambda e: next(iter(e)),
)
def test_one_bad_pod_is_named(seed, options):
    shop = Shop(seed=seed)
    shop.service("checkout", 2)
    pod = shop.pod(
        "checkout", 2, **{k: shop.steps(a, (AT, AT + 40, b)) for k, (a, b) in options.items()}
    )
    incident = only(shop)
    assert (pod in incident.summary, incident.resolution) == (True, "returned")


def test_a_slow_pod_is_found_although_it_is_new_and_gets_few_of_the_requests():
    shop = Shop()
    shop.service("checkout", 5, rate=50)
    pod = shop.pod("checkout", 5, first=AT, rate=2, median=0.2)
    assert pod in only(shop).summary


@each_seed
def test_the_service_that_is_called_is_the_origin(seed):
    shop = Shop(seed=seed)
    for job, median in {"frontend": 0.09, "db": 0.02, "checkout": 0.06}.items():
        shop.service(job, median=shop.steps(median, (AT, median + 0.08)))
    assert re.match(r"db in shop: .*, with 2 other workloads and", only(shop).summary)


def test_traffic_that_stops_pages_and_so_does_one_route():
    shop = Shop()
    shop.service("checkout", rate=shop.steps(5, (AT, 0)))
    assert only(shop).summary.startswith("checkout in shop: traffic fell from 1")
    shop = Shop()
    shop.service("checkout", rate=20, route="/cart")
    shop.service("checkout", rate=shop.steps(5, (AT, 0)), route="/pay")
    assert "route=/pay" in only(shop).summary


def harmless(shop, change):
    match change:
        case "traffic doubles":
            shop.service("checkout", rate=shop.steps(20, (AT, AT + 40, 40)), errors=0.01)
        case "latency halves":
            shop.service("checkout", median=shop.steps(0.06, (AT, 0.03)))
        case "errors end":
            shop.service("checkout", errors=shop.steps(0.1, (AT, 0)))
        case "deploy":
            shop.deploy("checkout", AT)
        case "scale up":
            shop.service("checkout", 2, rate=shop.steps(15, (AT, 5)))
            for number in range(2, 6):
                shop.pod("checkout", number, first=AT)
        case "scale down":
            shop.service("checkout", 2, rate=shop.steps(5, (AT, 15)))
            for number in range(2, 6):
                ending = {"rate": shop.steps(5, (AT, 0)), "up": shop.steps(1, (AT + 3, 0))}
                shop.pod("checkout", number, end=AT + 5, **ending)
        case "its only pod is replaced":
            shop.pod("checkout", end=AT + 1, rate=shop.steps(5, (AT, 0)))
            shop.pod("checkout", 1, first=AT, template=NEW)


@each_seed
@pytest.mark.parametrize(
    "change",
    [
        *("traffic doubles", "latency halves", "errors end", "deploy"),
        *("scale up", "scale down", "its only pod is replaced"),
    ],
)
def test_what_harms_no_one_pages_no_one(change, seed):
    harmless(shop := Shop(seed=seed), change)
    assert shop.incidents() == []


def without_kubernetes(shop):
    shop.series = {
        name.replace('namespace="shop",', "").replace("pod=", "instance="): values
        for name, values in shop.series.items()
    }
    return shop


def test_plain_addresses_are_replicas_and_each_that_is_down_pages_unless_it_is_replaced():
    (shop := Shop()).deploy("api", AT)
    assert without_kubernetes(shop).incidents() == []
    (shop := Shop()).deploy("api", AT, median=0.15)
    assert only(without_kubernetes(shop)).deploy.version == "1.2.0"
    shop = Shop()
    hosts = [shop.pod("api", n, up=shop.steps(1, (AT + 30 * n, 0))) for n in range(2)]
    shop.pod("api", 2, rate=30)
    assert [each.workload for each in without_kubernetes(shop).incidents()] == hosts


def test_an_autoscaler_that_follows_the_day_pages_no_one():
    shop = Shop(count=4 * 288, step=300)
    load = 17 - 11 * np.cos(np.arange(shop.count) * 2 * np.pi / 288)
    pods = np.ceil(load / 5)
    for number in range(6):
        edges = np.flatnonzero(np.diff(pods > number, prepend=False, append=False))
        for life, (first, end) in enumerate(edges.reshape(-1, 2)):
            pod = f"checkout-{OLD}-{SUFFIXES[number][:4]}{life}"
            shop.pod("checkout", first=first, end=end, rate=load / pods, pod=pod)
    for name in ("kube_deployment_status_replicas_available", "kube_deployment_spec_replicas"):
        shop.series[f'{name}{{namespace="shop",deployment="checkout"}}'] = pods
    assert shop.incidents() == []


def test_a_new_pod_that_never_comes_up_pages_after_five_minutes():
    shop = Shop()
    shop.service("checkout")
    shop.pod("checkout", 3, template=NEW, first=AT, up=0)
    incident = only(shop, within=24)
    assert "the share of replicas up fell from 100% to 75%" in incident.summary
    assert incident.deploy.version == NEW


@pytest.mark.parametrize("label", ["namespace", "environment"])
def test_staging_and_production_share_no_incident(label):
    shop = Shop()
    for place in ("staging", "prod"):
        shop.service("checkout", errors=shop.steps(0, (AT, 0.2)), **{label: place})
    places = sorted(each.summary.partition(":")[0].split()[-1] for each in shop.incidents())
    assert places == ["prod", "staging"]


def test_a_service_that_is_deployed_daily_learns_its_nightly_job():
    shop = Shop(count=6 * 288, step=300)
    median = np.where((np.arange(shop.count) - 100) % 288 < 12, 0.2, 0.06)
    for day in range(6):
        release = {"template": f"{OLD[:-1]}{'bcdfgh'[day]}", "version": f"1.{day}"}
        shop.service("checkout", 2, first=288 * day, end=288 * (day + 1), median=median, **release)
    days = [(each.opened_time.timestamp() - shop.times[0]) // 86_400 for each in shop.incidents()]
    assert days == [0, 1]


def test_a_gauge_of_each_pod_keeps_its_past_through_a_deploy():
    rng, times = np.random.default_rng(0), 15 * np.arange(400)
    is_new = np.arange(400) >= AT
    series = {
        f'latency_seconds{{pod="api-{template}-{suffix}"}}': np.where(
            shown, rng.normal(level, 0.004, 400), np.nan
        )
        for template, shown, level in [(OLD, ~is_new, 0.08), (NEW, is_new, 0.2)]
        for suffix in SUFFIXES[:2]
    }
    [incident] = sw.find_incidents(series, times)
    assert (incident.workload, incident.deploy.version) == ("api", NEW)
