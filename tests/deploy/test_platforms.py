"""The Kubernetes manifests, the systemd unit and the Grafana dashboard."""

import json
import re
import subprocess
import sys
import tomllib

import httpx
import kubernetes_validate
import pytest
import yaml

from shiftwatch_service.config.settings import load_settings
from tests.support.containers import ROOT
from tests.support.incidents import QUICK, faulty, send
from tests.support.programs import require
from tests.support.prometheus import Prometheus
from tests.support.receiver import Receiver
from tests.support.servers import wait_until

KUBERNETES = ROOT / "deploy/kubernetes"
KUSTOMIZATION = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())
OBJECTS = {
    (each["kind"], each["metadata"]["name"]): each
    for name in KUSTOMIZATION["resources"]
    for each in yaml.safe_load_all((KUBERNETES / name).read_text())
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # in the validator
@pytest.mark.parametrize("key", OBJECTS, ids=" ".join)
def test_each_manifest_fits_the_schema(key):
    assert kubernetes_validate.validate(OBJECTS[key], "1.34", strict=True)


def test_the_image_is_tagged_with_the_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert [each["newTag"] for each in KUSTOMIZATION["images"]] == [project["version"]]


def test_the_pod_gets_valid_settings_and_probes_routes_that_need_no_token(monkeypatch, make_client):
    [container] = OBJECTS["Deployment", "shiftwatch"]["spec"]["template"]["spec"]["containers"]
    with monkeypatch.context() as pod:
        for variable in container["env"]:
            pod.setenv(variable["name"], variable.get("value", "t" * 20))
        settings = load_settings(KUBERNETES / "shiftwatch.toml", host="0.0.0.0")
    assert ("Service", httpx.URL(settings.redis_url.get_secret_value()).host) in OBJECTS
    client = make_client(token="t" * 20)
    probes = [value["httpGet"]["path"] for key, value in container.items() if key.endswith("Probe")]
    assert [client.get(path).status_code for path in probes] == [200] * 3


def test_the_pod_serves_on_while_it_is_taken_out_of_the_service_and_then_has_time_to_drain():
    pod = OBJECTS["Deployment", "shiftwatch"]["spec"]["template"]["spec"]
    program, seconds = pod["containers"][0]["lifecycle"]["preStop"]["exec"]["command"]
    drain = load_settings(KUBERNETES / "shiftwatch.toml").drain_timeout.total_seconds()
    assert program == "sleep"
    assert 0 < int(seconds) <= pod["terminationGracePeriodSeconds"] - 2 * drain


def test_systemd_accepts_the_unit(tmp_path):
    unit = (ROOT / "deploy/systemd/shiftwatch.service").read_text()
    (path := tmp_path / "shiftwatch.service").write_text(
        unit.replace("/opt/shiftwatch", sys.prefix)
    )
    done = subprocess.run(
        [require("systemd-analyze"), "verify", path], capture_output=True, text=True
    )
    assert (done.returncode, "shiftwatch.service" in done.stderr) == (0, False), done.stderr


def test_every_query_of_the_grafana_dashboard_gets_data_from_prometheus(serve, tmp_path):
    dashboard = json.loads((ROOT / "deploy/grafana/shiftwatch.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    queries = [each.replace("$job", "test").replace("$__rate_interval", "1m") for each in queries]
    with Receiver() as receiver:
        sinks = json.dumps([{"name": "hook", "type": "webhook", "url": receiver.url}])
        service = serve(sinks=sinks, incidents=json.dumps(QUICK))
        send(service.http, "latency", faulty(620, (600, 620, 200)))
        service.http.post("/write", content='m note="text"')
        target = re.sub("^http://", "", service.url)
        with Prometheus(tmp_path, target) as prometheus, httpx.Client(trust_env=False) as http:

            def is_answered(query):
                reply = http.get(f"{prometheus.url}/api/v1/query", params={"query": query})
                return reply.raise_for_status().json()["data"]["result"]

            wait_until(lambda: all(map(is_answered, queries)), "data for each panel")
    assert len(queries) == 12
