"""Signals in the service: through each protocol, restarts, several workers and rules."""

import time

import numpy as np
import pytest

from shiftwatch_service.config.rules import parse_rules
from tests.support import histograms, monitoring, otlp, remote_write
from tests.support.incidents import QUICK, listed, wait_for
from tests.support.shop import DURATION, Shop

AT = 150
SIGNALS = [
    "availability",
    "errors",
    "latency",
    "mean_latency",
    "replicas_up",
    "slowest_replica",
    "traffic",
]


def names(client):
    streams = client.get("/v1/streams?limit=1000").json()["streams"]
    return sorted({each["labels"]["__name__"] for each in streams})


def signal(client, name):
    return np.array(monitoring.values(client, f"workload:{name}"), float)


def quiet(count=40, **options):
    shop = Shop(count=count)
    shop.service("checkout", rate=20, errors=0.02, **options)
    return shop


def test_the_service_and_the_library_agree_on_a_slow_deploy(make_client):
    client, shop = make_client(incidents={"group_wait": 1}), Shop(count=AT + 20)
    shop.deploy("checkout", AT, median=0.15)
    shop.service("frontend", median=shop.steps(0.08, (AT, 0.11), (AT + 3, 0.14), (AT + 6, 0.17)))
    shop.send(client)
    [ours], [theirs] = wait_for(client, 1), shop.incidents()
    assert (ours["workload"], ours["deploy"]["version"]) == (theirs.workload, "1.2.0")
    assert ours["groups"][0].keys() == {"workload", "namespace"}
    assert ours["changes"][0]["labels"]["job"] == "checkout"
    assert "after the deploy of 1.2.0" in ours["summary"]


def test_each_signal_is_a_stream_with_the_right_values(client):
    quiet().send(client, at_once=7)
    assert [each for each in names(client) if ":" in each] == [f"workload:{e}" for e in SIGNALS]
    assert len(signal(client, "traffic")) >= 37
    assert signal(client, "traffic").mean() == pytest.approx(60, rel=0.02)
    assert signal(client, "errors").mean() == pytest.approx(0.02, rel=0.15)
    assert signal(client, "latency")[:, 0].mean() == pytest.approx(0.06, rel=0.05)
    assert signal(client, "mean_latency").mean() == pytest.approx(0.065, rel=0.02)
    assert set(signal(client, "replicas_up")) == {3}


def test_restarts_repeats_and_other_workers_change_no_point(make_client, prefix):
    shop, undisturbed = quiet(), make_client()
    shop.send(undisturbed, at_once=5)
    workers = [make_client(key_prefix=prefix), make_client(key_prefix=prefix)]
    for number, first in enumerate(range(0, 40, 5)):
        if number == 4:
            for each in workers:
                each.stop()
            workers = [make_client(key_prefix=prefix), make_client(key_prefix=prefix)]
        for client in workers[:: 1 if number % 2 else -1]:
            shop.send(client, first, first + 5)
    for name in SIGNALS:
        np.testing.assert_array_equal(signal(workers[0], name), signal(undisturbed, name))


def test_a_damaged_state_starts_afresh_and_its_signals_go_on(make_client, redis_server, prefix):
    shop, client = quiet(), make_client(key_prefix=prefix)
    shop.send(client, end=20)
    before = monitoring.counted(client, "shiftwatch_damaged_records_total", kind="workload")
    client.stop()
    with redis_server.client() as redis:
        [key] = redis.scan_iter(f"{prefix}:*}}:workload/*")
        redis.hset(key, mapping={"state": b"\x28\xb5\x2f\xfd?????", "roster": b"?"})
    shop.send(client := make_client(key_prefix=prefix), first=20)
    assert (
        monitoring.counted(client, "shiftwatch_damaged_records_total", kind="workload")
        == before + 1
    )
    assert len(signal(client, "traffic")) >= 35
    assert signal(client, "traffic").max() < 70


def test_two_servers_that_scrape_the_same_pods_count_once_and_fail_over(make_client):
    client, shop = make_client(replica_label="replica"), quiet()
    for first in range(40):
        for sender in "ab" if first < 20 else "b":
            shop.send(client, first, first + 1, replica=sender)
    assert len(signal(client, "traffic")) >= 33
    assert signal(client, "traffic") == pytest.approx(60, rel=0.15)


def test_a_sample_from_the_far_future_holds_up_nothing(client):
    shop = quiet()
    shop.send(client, end=20)
    labels, _ = shop.scrapes()[3]
    remote_write.post(client, [(labels, [(1000 * int(time.time() + 9e7), 1.0)])])
    shop.send(client, first=20)
    assert len(signal(client, "traffic")) >= 37


@pytest.mark.parametrize("temporality", [otlp.CUMULATIVE, otlp.DELTA])
def test_an_opentelemetry_histogram_in_milliseconds_gives_all_three(client, temporality):
    for number in range(12):
        for instance in "ab":
            times = 1 if temporality == otlp.DELTA else number + 1
            points = [
                {
                    "timeUnixNano": otlp.nanoseconds(10 * number),
                    "attributes": otlp.attributes({"http.status_code": {"intValue": status}}),
                    "count": count * times,
                    "sum": 70 * count * times,
                    "explicitBounds": [50, 100],
                    "bucketCounts": [0, count * times, 0],
                }
                for status, count in ((200, 90), (500, 10))
            ]
            metric = otlp.metric("http.server.duration", "histogram", points, temporality)
            resource = {"service.name": "cart", "service.instance.id": instance}
            own = {name: {"stringValue": value} for name, value in resource.items()}
            otlp.export(client, [metric | {"unit": "ms"}], resource=own).raise_for_status()
    assert signal(client, "traffic")[-8:] == pytest.approx(20)
    assert signal(client, "errors")[-8:] == pytest.approx(0.1)
    assert signal(client, "latency")[-1, 0] == pytest.approx(0.075)


def test_a_native_histogram_gives_latency(client):
    [(labels, samples)] = histograms.native([np.full(600, 0.07)] * 6)
    for each in samples:
        remote_write.post(client, [(labels | {"job": "api"}, [each])], version=2).raise_for_status()
    assert signal(client, "latency")[-1, 0] == pytest.approx(0.07, rel=0.09)
    assert signal(client, "mean_latency")[-1] == pytest.approx(0.07)


def test_rules_define_sums_and_ratios_and_drop_the_series_behind_them(make_client):
    rules = """
        [[rules]]
        name = "failed_ratio"
        sum = 'http_requests_total{code="500"}'
        over = "http_requests_total"
        raw = false
        [[rules]]
        name = "shop_requests"
        sum = "http_requests_total"
        by = "namespace"
        [[rules]]
        match = "*_bucket"
        raw = false
        [[rules]]
        match = "workload:replicas_up"
        drop = true
        [[rules]]
        match = ["http_*", "up"]
        [[rules]]
        drop = true
    """
    client, shop = make_client(rules=monitoring.rules(rules)), quiet()
    shop.service("frontend", rate=10)
    shop.send(client)
    kept = [f"workload:{each}" for each in SIGNALS if each != "replicas_up"]
    assert names(client) == [
        "failed_ratio",
        f"{DURATION}_count",
        f"{DURATION}_sum",
        "shop_requests",
        "up",
        *kept,
    ]
    assert np.mean(monitoring.values(client, "shop_requests")) == pytest.approx(90, rel=0.02)
    shares = {
        each["labels"]["workload"]: np.mean(
            client.get(f"/v1/streams/{each['id']}/points").json()["values"]
        )
        for each in monitoring.streams(client, "failed_ratio")
    }
    assert shares == {"checkout": pytest.approx(0.02, rel=0.15), "frontend": 0}


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"sum": "a"}, "a sum needs a name"),
        ({"name": "x", "over": "a"}, "over needs sum"),
        ({"name": "x", "sum": "a", "drop": True}, "write raw = false"),
        ({"raw": False, "signals": False}, "write drop = true"),
        ({"harm": "worse"}, "'up', 'down', 'collapse', 'both' or 'none'"),
    ],
)
def test_a_bad_rule_is_explained(rule, message):
    with pytest.raises(ValueError, match=message):
        parse_rules([rule])


def test_a_rule_says_which_way_is_bad(make_client):
    rules = [{"match": "latency_seconds", "harm": "down"}, {"match": "orders", "harm": "none"}]
    client, shop = make_client(incidents=QUICK, rules=rules), Shop(count=AT + 10)
    for host, name in {"a": "errors", "b": "orders", "c": "latency_seconds"}.items():
        shop.series[f'{name}{{host="{host}"}}'] = shop.rng.normal(shop.steps(100, (AT, 10)), 1)
    shop.send(client)
    assert [each["groups"] for each in wait_for(client, 1)] == [[{"host": "c"}]]


def test_doubled_traffic_is_an_event_and_a_muted_workload_is_muted_whole(make_client):
    client, shop = make_client(incidents=QUICK), Shop(count=AT + 20)
    shop.service("frontend", rate=shop.steps(20, (AT, 40)), errors=0.01)
    shop.service("checkout", errors=shop.steps(0, (AT, 0.2)))
    shop.series['locks{namespace="shop",pod="checkout-0"}'] = shop.rng.normal(
        shop.steps(9, (AT, 99))
    )
    client.post(
        "/v1/mutes", json={"selector": '{workload="checkout"}', "end": "1h"}
    ).raise_for_status()
    shop.send(client)
    wait_for(client, 1)
    assert [(each["workload"], each["muted"], each["group_count"]) for each in listed(client)] == [
        ("checkout", True, 1)
    ]
    texts = [each["description"] for each in monitoring.events(client)]
    assert any(each.startswith("frontend in shop: traffic rose from ") for each in texts)


def test_at_the_limit_of_streams_no_workload_is_begun(make_client, redis_server, prefix):
    quiet().send(make_client(key_prefix=prefix, max_streams=5))
    with redis_server.client() as redis:
        assert list(redis.scan_iter(f"{prefix}:*workload/*")) == []
