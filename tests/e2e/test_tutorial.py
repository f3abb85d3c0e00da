"""The commands of docs/tutorial.md, with this test's ports in place of the usual ones."""

import json
import os
import re
import shlex
import signal
import subprocess

import httpx
import yaml

from tests.support.containers import ROOT
from tests.support.programs import PrometheusProgram, for_installed_prometheus, require
from tests.support.prometheus import Prometheus
from tests.support.servers import LiveService, Process, wait_until

BLOCKS = re.findall(
    r"```(?:sh|yaml|toml)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL
)
# Only the series of the fault, since the other tests keep this machine far from quiet.
COLLECTORS = [
    "--collector.disable-defaults",
    "--collector.filefd",
    "--web.disable-exporter-metrics",
]


class Fault(Process):
    def answers(self):
        return True


def test_from_a_clone_to_a_first_incident(tmp_path):
    require("curl")
    replay, start, remote_write, streams, backfill, fault, incidents, config, check = BLOCKS
    service = LiveService(tmp_path / "service")
    service.command = [*shlex.split(start), "-C", ROOT, f"ARGS=--port {service.port}"]
    (tmp_path / ".venv").symlink_to(ROOT / ".venv")
    variables = {"SHIFTWATCH_URL": service.url, "XDG_CACHE_HOME": str(tmp_path), "no_proxy": "*"}
    with (
        PrometheusProgram("prometheus-node-exporter", tmp_path, *COLLECTORS) as exporter,
        Prometheus(tmp_path, exporter.address, job="node") as prometheus,
        service,
    ):

        def local(text):
            text = text.replace("http://127.0.0.1:8000", service.url)
            return text.replace("http://127.0.0.1:9090", prometheus.url)

        def run(command):
            options = {"cwd": tmp_path, "env": os.environ | variables, "text": True}
            return subprocess.check_output(["bash", "-c", local(command)], **options)

        def scrapes():
            query = {"query": "count_over_time(node_filefd_allocated[1h])"}
            reply = httpx.get(f"{prometheus.url}/api/v1/query", params=query, trust_env=False)
            return sum(int(each["value"][1]) for each in reply.json()["data"]["result"])

        wait_until(lambda: scrapes() >= 60, "some history")
        assert "series of 1 workload" in run(replay)
        assert "It would have sent" in (tmp_path / "replay.html").read_text()
        path = tmp_path / "prometheus.yml"
        added = yaml.safe_load(for_installed_prometheus(local(remote_write)))
        path.write_text(json.dumps(json.loads(path.read_text()) | added))
        prometheus.process.send_signal(signal.SIGHUP)
        wait_until(lambda: json.loads(run(streams))["total"], "the first stream")
        assert "would have paged in the last 1d" in run(backfill)
        [stream] = service.http.get("/v1/streams?search=filefd_allocated").json()["streams"]
        assert stream["next_offset"] >= 60

        def changes():
            found = json.loads(run(incidents))["incidents"]
            return [change["description"] for each in found for change in each["changes"]]

        with Fault(["bash", "-c", fault.replace("&& ", "&& exec ")], tmp_path / "fault.log"):
            wait_until(lambda: any("open files rose" in text for text in changes()), "the incident")
        (tmp_path / "shiftwatch.toml").write_text(config)
        assert run(check) == "sink alertmanager: incidents → alertmanager\n"
