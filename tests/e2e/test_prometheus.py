"""Exporter, Prometheus, shiftwatch, Alertmanager, receiver: real programs all the way."""

import itertools
import time

import numpy as np

from tests.support.alertmanager import Alertmanager
from tests.support.monitoring import streams
from tests.support.prometheus import Prometheus, exporter
from tests.support.receiver import Receiver
from tests.support.servers import wait_until

SHIFT, AFTER_SHIFT = 200, 80  # scrapes
CONFIG = """
[[rules]]
match = ["up", "scrape_*"]
drop = true

[[rules]]
name = "worker"
join = {{ memory = "worker_memory", jobs = "worker_jobs_total" }}

[[sinks]]
name = "alerts"
type = "alertmanager"
url = "{alertmanager}"
"""


def pages(scraped):
    """Each page states its own time, so that a busy machine does not change the rates."""
    noise = np.random.default_rng(0).normal
    start = int(time.time() * 1000)
    requests = jobs = steady = 0
    for scrape in itertools.count():
        shift = 10 * (scrape >= SHIFT)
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
        scraped.append(start + 100 * scrape)
        yield "".join(f"{name} {value} {scraped[-1]}\n" for name, value in metrics.items())


def test_each_change_notifies_once_although_the_service_is_killed_on_the_way(serve, tmp_path):
    scraped = []

    def stored_past(scrape):
        watched = streams(service.http)
        return len(watched) == 6 and all(stream["next_offset"] > scrape for stream in watched)

    with Receiver() as receiver, Alertmanager(tmp_path / "alertmanager", receiver) as alertmanager:
        service = serve(config=CONFIG.format(alertmanager=alertmanager.url))
        with (
            exporter(pages(scraped)) as target,
            Prometheus(tmp_path / "prometheus", target, service.url),
        ):
            wait_until(lambda: stored_past(20), "the first samples", seconds=120)
            service.kill()
            service.start()
            wait_until(lambda: stored_past(SHIFT + AFTER_SHIFT), "the shift", seconds=200)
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
    for event in events.values():
        # A scrape that timed out just at the shift would move it by one.
        began = np.datetime64(event["time"].removesuffix("Z"), "ms").astype(int)
        assert scraped[SHIFT] <= began <= scraped[SHIFT + 5]
    assert {alert["labels"]["job"] for alert in notified} == {"test"}
