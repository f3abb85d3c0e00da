"""Exporter, Prometheus, shiftwatch, Alertmanager, receiver: real programs all the way."""

import itertools
import threading
import time

import numpy as np

from tests.support.alertmanager import Alertmanager
from tests.support.monitoring import points, streams
from tests.support.prometheus import Prometheus, exporter
from tests.support.receiver import Receiver
from tests.support.servers import wait_until

BEFORE_SHIFT, AFTER_SHIFT = 200, 80  # stored samples; a busy machine loses some scrapes
CONFIG = """
[[rules]]
match = ["up", "scrape_*"]
drop = true

[[rules]]
name = "worker"
join = {{ memory = "worker_memory", jobs = "worker_jobs_total" }}

[[rules]]
signals = false

[[sinks]]
name = "alerts"
type = "alertmanager"
url = "{alertmanager}"
"""


def pages(shifting, shifted_times):
    """Each page states its own time, so that a busy machine does not change the rates."""
    noise = np.random.default_rng(0).normal
    start = int(time.time() * 1000)
    requests = jobs = steady = 0
    for scrape in itertools.count():
        shift = 10 * shifting.is_set()
        requests, jobs, steady = (
            requests + noise(50 - shift),
            jobs + noise(50 + shift),
            steady + noise(50),
        )
        metrics = {
            "queue_depth": noise(100 + shift),
            "requests_total": requests,
            "steady_gauge": noise(100),
            "steady_total": steady,
            "worker_memory": noise(100),
            "worker_jobs_total": jobs,
            'latency_bucket{le="+Inf"}': requests,
            'latency{quantile="0.5"}': "NaN",
        }
        now = start + 100 * scrape
        if shift:
            shifted_times.append(np.datetime64(now, "ms"))
        yield "".join(f"{name} {value} {now}\n" for name, value in metrics.items())


def moment(rfc3339):
    return np.datetime64(rfc3339.removesuffix("Z"))


def test_each_change_notifies_once_although_the_service_is_killed_on_the_way(serve, tmp_path):
    shifting, shifted_times = threading.Event(), []

    def stored():
        offsets = [stream["next_offset"] for stream in streams(service.http)]
        return min(offsets) if len(offsets) == 6 else 0

    with Receiver() as receiver, Alertmanager(tmp_path / "alertmanager", receiver) as alertmanager:
        service = serve(config=CONFIG.format(alertmanager=alertmanager.url))
        with (
            exporter(pages(shifting, shifted_times)) as target,
            Prometheus(tmp_path / "prometheus", target, service.url),
        ):
            wait_until(lambda: stored() > 20, "the first samples", seconds=120)
            service.kill()
            service.start()
            wait_until(lambda: stored() > BEFORE_SHIFT, "a baseline", seconds=200)
            shifting.set()
            enough = stored() + AFTER_SHIFT
            wait_until(lambda: stored() > enough, "samples after the shift", seconds=200)
            wait_until(lambda: len(alertmanager.notified()) >= 3, "three notifications")
        notified = alertmanager.notified()

    events = {event["labels"]["__name__"]: event for event in service.events()}
    assert {name: (e["channels"][0]["name"], e["direction"]) for name, e in events.items()} == {
        "queue_depth": ("queue_depth", "up"),
        "requests_total": ("requests_total", "down"),
        "worker": ("jobs", "up"),
    }
    assert sorted(alert["labels"]["stream"] for alert in notified) == sorted(
        event["stream"] for event in events.values()
    )
    for name, event in events.items():
        times = map(moment, points(service.http, name)["timestamps"])
        # If scrapes were lost just at the shift, a counter's first rate is from both sides of it.
        assert moment(event["time"]) in [each for each in times if each >= shifted_times[0]][:2]
    assert {alert["labels"]["job"] for alert in notified} == {"test"}
