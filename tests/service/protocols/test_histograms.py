import re
import time
from functools import partial

import numpy as np
import pytest

from tests.support import histograms, monitoring
from tests.support.histograms import BOUNDS, NAME, classic, latencies, milliseconds
from tests.support.incidents import QUICK, wait_for
from tests.support.remote_write import post

STREAM = f"{NAME}_bucket"
SENDERS = {
    "classic": histograms.send_classic,
    "native": histograms.send_native,
    "native with its own bounds": partial(histograms.send_native, custom=True),
    "OTLP": histograms.send_otlp,
    "OTLP delta": partial(histograms.send_otlp, delta=True),
    "OTLP exponential": partial(histograms.send_otlp, exponential=True),
}
each_sender = pytest.mark.parametrize("send", SENDERS.values(), ids=SENDERS)


def events(client):
    return [each for each in monitoring.events(client) if each["labels"]["__name__"] == STREAM]


def rows(client):
    return np.array(monitoring.values(client, STREAM), float).reshape(-1, 3)


def sweep(client):
    client.portal.call(client.app_state["joins"].sweep, time.time() + 60)


@each_sender
def test_a_slow_tail_at_the_same_mean_is_found_within_twelve_scrapes(client, send):
    send(client, latencies(np.random.default_rng(1), [1000] * 212, slow_from=200))
    [event] = monitoring.events(client)
    assert event["labels"]["__name__"] == STREAM
    assert event["time"] == "2026-01-05T10:33:20Z"
    moved = (
        r"rose from \d+ ms to [\d.]+ m?s \(\+\d+%\); the median (held|fell from \d+ ms to \d+ ms)"
    )
    assert re.fullmatch(f"p99 {moved}", event["summary"])
    assert re.fullmatch(f"p99 of {NAME} {moved}", event["description"])


@each_sender
def test_a_hundredfold_swing_of_traffic_and_a_restart_are_no_event(client, send):
    rng = np.random.default_rng(2)
    send(client, latencies(rng, np.repeat([2000, 20, 2000], 100)))
    send(client, latencies(rng, 200 * 10 ** np.sin(np.arange(300) / 30)), first=300)
    assert len(rows(client)) >= 598
    assert events(client) == []


@pytest.mark.parametrize("name", ["native", "OTLP exponential"])
def test_fine_buckets_give_the_quantiles_of_each_interval(client, name):
    scrapes = latencies(np.random.default_rng(3), [5000] * 4)
    SENDERS[name](client, scrapes)
    exact = [np.quantile(each, [0.5, 0.9, 0.99]) for each in scrapes[1:]]
    assert rows(client) == pytest.approx(np.array(exact), rel=0.02)  # a bucket is 9% wide


def test_the_median_is_said_to_hold_when_only_the_tail_moves(make_client):
    client, rng = make_client(incidents=QUICK, rules=[{"signals": False}]), np.random.default_rng(4)
    scrapes = latencies(rng, [1000] * 220)
    for each in scrapes[200:]:
        each[:30] *= 10
    post(client, classic(scrapes, instance="web-3:80"))
    [event] = events(client)
    assert event["summary"].endswith("; the median held")
    [incident] = wait_for(client, 1)
    assert re.fullmatch(rf"web-3: p99 of {NAME} rose from .*%\) at 10:33 UTC", incident["summary"])


def test_little_traffic_is_pooled_and_the_median_still_speaks_soon(client):
    rng = np.random.default_rng(5)
    scrapes = latencies(rng, [10] * 200) + latencies(rng, [10] * 20, median=0.4)
    histograms.send_classic(client, scrapes)
    present = np.isfinite(rows(client)).sum(axis=0)
    assert 2200 / 30 < present[0] <= 2200 / 20
    assert present[2] == 4
    assert [each["summary"][:15] for each in events(client)] == ["the median rose"]


def test_buckets_that_come_apart_and_twice_give_the_same_rows(make_client):
    series = classic(latencies(np.random.default_rng(6), [800] * 12))
    whole, apart = make_client(), make_client()
    post(whole, series)
    for number in range(14):  # one shard is two scrapes behind the other
        for shard, at in ((series[1::2], number), (series[::2], number - 2)):
            part = [(labels, samples[at : at + 1]) for labels, samples in shard if at >= 0]
            assert [post(apart, part, 2).status_code for _ in range(2)] == [204, 204]
    assert len(rows(whole)) == 11
    assert np.array_equal(rows(apart), rows(whole))


def test_a_lost_bucket_costs_a_row_and_no_observation(client):
    scrapes = [np.full(600, 0.07)] * 8
    scrapes[4] = np.full(600, 0.7)
    series = classic(scrapes)
    del series[5][1][4]
    post(client, series)
    assert rows(client)[3:5, 2] == pytest.approx([np.nan, 0.99], nan_ok=True)


def test_it_goes_on_after_buckets_are_removed(client):
    rng = np.random.default_rng(7)
    post(client, classic(latencies(rng, [800] * 10)))
    post(client, classic(latencies(rng, [800] * 40), first=10, bounds=BOUNDS[2:]))
    sweep(client)
    assert np.isfinite(rows(client)[-5:]).all()
    assert monitoring.only_stream(client, STREAM)["next_offset"] == 49


def test_an_unused_histogram_has_no_stream_and_an_idle_one_has_gaps(client):
    nothing, some = np.empty(0), np.full(600, 0.07)
    post(client, classic([nothing] * 5, job="unused"))
    post(client, classic([nothing, nothing, some, nothing, some], job="idle"))
    assert np.isfinite(rows(client)).all(axis=1).tolist() == [True, False, True]


def test_a_wrong_date_costs_that_scrape_alone(client):
    scrapes = latencies(np.random.default_rng(8), [800] * 8)
    series, before = classic(scrapes), monitoring.refused(client, "future")
    post(client, [(labels, samples[:4]) for labels, samples in series])
    post(client, [(labels, [(milliseconds(10**8), 5)]) for labels, _ in series])
    post(client, [(labels, samples[4:]) for labels, samples in series])
    assert np.isfinite(rows(client)).sum() == 7 * 3
    assert monitoring.refused(client, "future") - before == len(series)


def test_one_replica_is_followed_until_it_stops(make_client):
    client, scrapes = make_client(replica_label="replica"), [np.full(600, 0.07)] * 20
    before = monitoring.refused(client, "replica")
    post(client, classic(scrapes[:6], replica="a"))
    post(client, classic(scrapes, replica="b"))
    assert monitoring.refused(client, "replica") - before == 9 * 12
    assert len(rows(client)) == 5 + 11


@pytest.mark.parametrize("name", ["classic", "native"])
def test_a_rule_can_turn_it_off(make_client, name):
    client = make_client(rules=[{"histograms": False}])
    SENDERS[name](client, [np.full(600, 0.07)] * 6)
    names = [each["labels"]["__name__"] for each in monitoring.streams(client)]
    assert names == ([NAME] if name == "native" else [])


def test_the_mean_keeps_its_own_stream(client):
    histograms.send_native(client, [np.full(600, 0.07)] * 3)
    assert monitoring.values(client, NAME) == [None, pytest.approx(0.07), pytest.approx(0.07)]
