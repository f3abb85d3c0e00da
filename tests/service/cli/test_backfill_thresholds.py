"""A backfill teaches each group its threshold, as its true history would have."""

import time

import numpy as np
import pytest

import shiftwatch as sw
from tests.support import remote_write
from tests.support.incidents import wait_for
from tests.support.prometheus import Prometheus, load_history
from tests.support.servers import LiveService

PAST, COUNT = 1500, 1600
TIMES = time.time() // 60 * 60 + 60 * np.arange(-COUNT, 0)


def restless_host():
    """Its series often jump together, each seldom. After its past comes one large fault."""
    rng = np.random.default_rng(0)
    values = rng.normal(100, 2, (60, COUNT))
    for start in range(200, PAST, 40):
        values[rng.choice(60, 5, replace=False), start : start + 3] += rng.uniform(20, 60, (5, 1))
    values[0, PAST + 50 :] += 5000
    return {f"gauge_{number}": each for number, each in enumerate(values)}


def test_a_fault_is_as_severe_as_with_the_true_history(run, redis_server, monkeypatch, tmp_path):
    series = restless_host()
    history = {f'{name}{{instance="a"}}': (TIMES[:PAST], v[:PAST]) for name, v in series.items()}
    load_history(tmp_path, history)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with (
        Prometheus(tmp_path, None) as prometheus,
        LiveService(tmp_path, redis_url=redis_server.url, key_prefix="thresholds") as service,
    ):
        for _ in range(2):  # a second run must not count the past twice
            outcome = run("backfill", "--prometheus", prometheus.url, "--url", service.url)
            assert outcome.status == 0, outcome.err
        times = (1000 * TIMES[PAST:]).astype(int).tolist()
        live = [
            ({"__name__": name, "instance": "a"}, list(zip(times, v[PAST:].tolist(), strict=True)))
            for name, v in series.items()
        ]
        remote_write.post(service.http, live).raise_for_status()
        [incident] = wait_for(service.http, 1)

    with_history = sw.find_incidents(series, TIMES)[-1]
    [as_if_quiet] = sw.find_incidents({"gauge_0": series["gauge_0"]}, TIMES, min_severity=4)
    assert incident["severity"] == pytest.approx(with_history.severity, rel=0.02)
    assert incident["severity"] < as_if_quiet.severity / 2
