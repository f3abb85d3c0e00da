"""vmagent, a pair of Prometheus servers and the OpenTelemetry SDK, set up as the manual says."""

import itertools
import re
import subprocess
import sys
import time
from pathlib import Path

import httpx

from tests.support import remote_write
from tests.support.monitoring import START_SECONDS, only_stream, refused, streams, values
from tests.support.prometheus import Prometheus, VmAgent, exporter
from tests.support.servers import wait_until

MANUAL = (Path(__file__).parents[2] / "docs" / "integrations.md").read_text()
DROP_OTHERS = '[[rules]]\nmatch = ["up", "scrape_*"]\ndrop = true'


def test_vmagent_delivers_a_backlog_in_order_with_the_manuals_settings(serve, tmp_path):
    service, scrapes = serve(), 60
    flags = re.findall(r"-remoteWrite\.queues=\d+", MANUAL)[:1]
    assert flags
    with VmAgent(tmp_path, service.url, *flags, "-remoteWrite.maxRowsPerBlock=1") as agent:
        service.stop()
        with httpx.Client(base_url=agent.url, trust_env=False) as http:
            for number in range(scrapes):
                sample = 1000 * (START_SECONDS + 15 * number), number
                remote_write.post(http, [({"__name__": "m"}, [sample])]).raise_for_status()
                time.sleep(
                    0.02
                )  # vmagent has a buffer for each core, and flushes them in any order
        service.start()
        wait_until(
            lambda: len(values(service.http, "m")) + refused(service.http, "late") >= scrapes
        )
    assert values(service.http, "m") == list(range(scrapes))


def test_two_prometheus_replicas_give_one_stream_that_outlives_either(serve, tmp_path):
    service = serve(config=DROP_OTHERS, replica_label="replica", replica_failover="3s")

    def stored():
        return len(values(service.http, "m"))

    with exporter(itertools.repeat("m 1\n")) as target:
        first, second = (
            Prometheus(tmp_path / name, target, service.url, external_labels={"replica": name})
            for name in "ab"
        )
        with first:
            wait_until(lambda: stored() > 5, "the first replica's samples", seconds=120)
            with second:
                wait_until(
                    lambda: refused(service.http, "replica") > 10, "the second's", seconds=120
                )
                first.kill()
                enough = stored() + 20
                wait_until(lambda: stored() > enough, "the second to take over")
    assert "replica" not in only_stream(service.http, "m")["labels"]
    assert refused(service.http, "late") == 0


PROGRAM = """
import sys, time
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader
from opentelemetry.sdk.resources import ProcessResourceDetector, get_aggregated_resources

reader = PeriodicExportingMetricReader(OTLPMetricExporter(timeout=60), float("inf"))
provider = MeterProvider([reader], get_aggregated_resources([ProcessResourceDetector()]))
meter = provider.get_meter("test")
failures, jobs = meter.create_counter("failures"), meter.create_up_down_counter("jobs")
for fails in sys.argv[1]:
    jobs.add(1)
    if fails == "1":
        failures.add(1)
    time.sleep(0.2)
    provider.force_flush(60_000)
"""


def test_the_sdk_keeps_its_streams_over_a_restart_and_its_idle_intervals_are_zero(serve):
    service = serve()
    env = {
        "OTEL_EXPORTER_OTLP_ENDPOINT": service.url,
        "OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE": "delta",
        "OTEL_SERVICE_NAME": "shop",
    }

    def run(failures):
        command = [sys.executable, "-c", PROGRAM, failures, "--password=hunter2"]
        subprocess.run(command, env=env, check=True, timeout=120)

    run("11000001")
    first, second, *idle, last = values(service.http, "failures")
    assert min(first, second, last) > 0
    assert set(idle) == {0}
    before = only_stream(service.http, "jobs")["next_offset"]
    run("1")
    assert only_stream(service.http, "jobs")["next_offset"] > before
    assert len(streams(service.http)) == 2
    assert "hunter2" not in str(streams(service.http))
