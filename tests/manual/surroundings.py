"""What the examples take for granted: files, variables, a service and a Prometheus."""

import re
import time
from contextlib import ExitStack
from functools import cached_property

import numpy as np
import pandas as pd

from tests.support.incidents import faulty
from tests.support.prometheus import Prometheus, load_history
from tests.support.receiver import Receiver
from tests.support.servers import LiveService, wait_until

HOOK_SECRET = "whsec_" + "A" * 44
SECRETS = {
    "DEAD_MANS_SWITCH_URL": "https://switch.example/ping",
    "GRAFANA_TOKEN": "glsa_token",
    "PAGERDUTY_KEY": "0" * 32,
    "SLACK_WEBHOOK_URL": "https://slack.example/hook",
}

_SINK = '[[sinks]]\nname = "hook"\ntype = "webhook"\nurl = "{}"\nsecret = "{}"\n'
_USUAL_ADDRESS = re.compile(r"(?:localhost|127\.0\.0\.1):(8000|9090)\b")
_ADDRESS = re.compile(r"(?<=://)[^/\s'\"]+|\b(?:localhost|127\.0\.0\.1)(?::\d+)?")
_STANDING_STREAMS = {"search.latency": 7, "db.latency": 500}
_DAY = 86_400


class Servers(ExitStack):
    """Each is started when an example first needs it, on a loopback port of its own."""

    def __init__(self, directory, redis_url):
        super().__init__()
        self._directory, self._redis_url = directory, redis_url

    @cached_property
    def receiver(self):
        """That of the service's sink `hook`."""
        return self.enter_context(Receiver())

    @cached_property
    def service(self):
        """It plays the demo, and has `_STANDING_STREAMS`, each with a step in its last points."""
        service = LiveService(
            self._directory / "service",
            "--demo",
            config=_SINK.format(self.receiver.url, HOOK_SECRET),
            env={"no_proxy": "*"},
            redis_url=self._redis_url,
            key_prefix="manual",
        )
        self.enter_context(service)
        for stream, step in _STANDING_STREAMS.items():
            points = {"values": faulty(320, (300, 320, step), level=120)[:, 0].tolist()}
            points["timestamps"] = (int(time.time()) + 15 * np.arange(-320, 0)).tolist()
            service.http.post(f"/v1/streams/{stream}/points", json=points).raise_for_status()
        wait_until(
            lambda: any(each["workload"] == "checkout" for each in service.incidents()),
            "the demo to catch up with the clock",
        )
        return service

    @cached_property
    def incident(self):
        """That of the large step. Once it is open, the small step has been weighed too."""

        def found():
            return [each for each in self.service.incidents() if "db.latency" in each["series"]]

        return wait_until(found, "an incident")[0]

    @cached_property
    def prometheus(self):
        """It has two weeks of two hosts. One had too many files open, two days ago."""
        now = time.time()
        times, rng = np.arange(now - 14 * _DAY + 60, now, 300), np.random.default_rng(0)
        series = {}
        for host in ("web-2", "web-3"):
            files = 1376 + rng.choice([-32, 0, 0, 0, 32], len(times))
            files[-576:-560] = 9376 if host == "web-3" else 1376
            labels = f'{{instance="{host}:9100",job="node"}}'
            series[f"node_filefd_allocated{labels}"] = times, files
            series[f"node_load1{labels}"] = times, rng.uniform(0.9, 1.1, len(times))
        load_history(self._directory / "prometheus", dict(sorted(series.items())))
        return self.enter_context(Prometheus(self._directory / "prometheus", None))

    def localize(self, example):
        """Point an example at these servers. One that names any other host must not be run."""
        for address in _ADDRESS.findall(example):
            is_safe = _USUAL_ADDRESS.fullmatch(address) or address.endswith(".example")
            assert is_safe, f"no test server stands for {address}"

        def own_address(found):
            return f"127.0.0.1:{(self.service if found[1] == '8000' else self.prometheus).port}"

        return _USUAL_ADDRESS.sub(own_address, example)

    def delete_streams(self):
        """Those that examples have made, so that no page depends on another."""
        if "service" not in self.__dict__:
            return
        http = self.service.http
        for stream in http.get("/v1/streams?limit=1000").json()["streams"]:
            is_demo = stream["labels"].get("namespace") == "demo"
            if not is_demo and stream["id"] not in _STANDING_STREAMS:
                http.delete(f"/v1/streams/{stream['id']}")


def write_files(directory):
    """Those that the examples read."""
    rng = np.random.default_rng(1)

    def save(name, **columns):
        pd.DataFrame(columns).to_csv(directory / name, index=False)

    minutes = pd.date_range("2026-01-05", periods=1600, freq="min")
    step = 50 * (np.arange(1600) >= 500)
    save("latency.csv", time=minutes, latency_ms=rng.normal(120, 3, 1600) + step)

    is_faulty = np.arange(1200) // 60 == 16
    save(
        "host.csv",
        time=pd.date_range("2026-01-05 16:10", periods=1200, freq="s"),
        node_filefd_allocated=np.where(is_faulty, 8387, 366),
        node_memory_AnonPages_bytes=rng.normal(1e8, 1e5, 1200) + 2e7 * is_faulty,
        node_load1=rng.normal(1, 0.05, 1200),
    )
    for name in ("before.csv", "after.csv"):
        save(name, latency=rng.normal(120, 5, 200))
    for name in ("baseline.csv", "canary.csv"):
        save(name, latency_seconds=rng.lognormal(-2, 0.5, 5000))
    _nightly_results().to_csv(directory / "results.csv", index=False)

    (directory / "metrics.txt").write_text("go_threads 9\nnode_load1 0.4\n")
    rule = '[[rules]]\nname = "runtime"\nmatch = "go_*"\ndrop = true\n'
    (directory / "shiftwatch.toml").write_text(rule)


def _nightly_results():
    """Twenty hosts' timings for 80 days. Two get slower, by what docs/offline.md shows."""
    days = pd.date_range("2026-01-05", periods=80)
    noise = np.random.default_rng(0).normal(size=(20, 80))
    values = 100 + 10 * np.arange(20)[:, np.newaxis] + noise
    for host, day, before, after, spread in [(3, 53, 132, 157, 1.446), (11, 61, 211, 237, 1.5)]:
        for part, level in [(slice(day), before), (slice(day, None), after)]:
            values[host, part] = level + spread * (noise[host, part] - np.median(noise[host, part]))
    frame = pd.DataFrame(values.T, columns=[f"web-{host}" for host in range(20)])
    return frame.assign(time=days).melt("time", var_name="host", value_name="ms")
