"""The Dockerfile's and the Compose file's own commands, run natively.

The build is a real `pip install .` into an empty environment, so it needs the package index.
"""

import re
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest

from tests.support.containers import ROOT, Image, Stack, compose_services
from tests.support.receiver import Receiver
from tests.support.servers import free_port, wait_until

pytestmark = pytest.mark.timeout(900)

STEP = {"values": [0.0] * 300 + [10.0] * 100}


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return Image(tmp_path_factory.mktemp("image"))


@pytest.fixture
def http():
    with httpx.Client(timeout=60, trust_env=False) as client:
        yield client


def files_in(package):
    found = (path for path in package.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(package) for path in found if path.is_file()}


@pytest.mark.parametrize("source", ["core/shiftwatch", "service/shiftwatch_service"])
def test_every_file_of_a_package_is_installed(image, source):
    code = f"import {Path(source).name} as package; print(*package.__path__)"
    installed = Path(image.run(["python", "-c", code]).stdout.strip())
    assert installed.is_relative_to(image.directory)
    assert files_in(installed) == files_in(ROOT / source)


def test_the_image_serves_alone_with_the_kernel_that_it_was_built_with(image, tmp_path, http):
    port = free_port()
    env = {"SHIFTWATCH_TOKEN": "a-token", "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}

    def health():
        return image.run(image.commands["HEALTHCHECK"], SHIFTWATCH_PORT=str(port)).returncode

    with image.container(tmp_path, port, **env) as service:
        wait_until(lambda: health() == 0, "the health check to pass")
        points = f"{service.url}/v1/streams/a/points"
        assert http.post(points, json=STEP).status_code == 401
        http.headers["authorization"] = "Bearer a-token"
        assert [event["index"] for event in http.post(points, json=STEP).json()["events"]] == [300]
        samples = {"x": list(range(30)), "y": list(range(40, 70))}
        assert http.post(f"{service.url}/v1/tests/two-sample", json=samples).json()["reject"]
        assert "text/html" in http.get(service.url).raise_for_status().headers["content-type"]
        assert service.stop() == 0

    assert health() == 1
    assert "[cache] data loaded" in service.log
    assert "[cache] data saved" not in service.log


def test_the_monitoring_profile_is_wired(image, tmp_path, http):
    with ExitStack() as running:
        receiver = running.enter_context(Receiver())
        edits = [
            ("scrape_interval: 15s", "scrape_interval: 1s"),
            *((f"# {line}", line) for line in ("webhook_configs", "  - url", "    send_resolved")),
            ("https://example.com/alerts", receiver.url),
        ]
        stack = Stack(tmp_path, image, edits)
        names = sorted(compose_services(), key=lambda name: name != "redis")
        up = {name: running.enter_context(stack.container(name)) for name in names}

        def get(name, path, **options):
            return http.get(up[name].url + path, **options)

        def scraped():
            reply = get("prometheus", "/api/v1/query", params={"query": "up == 1"})
            return reply.is_success and len(reply.json()["data"]["result"]) == 2

        def streams(search):
            return get("shiftwatch", "/v1/streams", params={"search": search}).json()["streams"]

        wait_until(scraped, "Prometheus to scrape both targets")
        wait_until(lambda: streams("node_memory_MemAvailable_bytes"), "the host's metrics")
        assert wait_until(lambda: streams("node_cpu"), "a counter")[0]["settings"]["counter"]

        http.post(f"{up['shiftwatch'].url}/v1/streams/a/points", json=STEP).raise_for_status()

        def alerts_of_a():
            alerts = (alert for each in receiver.accepted for alert in each.json()["alerts"])
            return [
                alert for alert in alerts if alert["annotations"]["summary"].startswith("a rose")
            ]

        (alert,) = wait_until(alerts_of_a, "the incident's alert")
        assert alert["generatorURL"].startswith("http://127.0.0.1:8000/#/incidents/")

        # Here Prometheus calls loopback; in Compose it calls, and so sends, the service's name.
        prometheus_config = (ROOT / "deploy/monitoring/prometheus.yml").read_text()
        host = re.search(r"url: http://(.+?)/api/v1/write", prometheus_config)[1]
        assert get("shiftwatch-monitoring", "/metrics", headers={"host": host}).is_success
        assert get("shiftwatch", "/metrics", headers={"host": "other.example"}).is_client_error

        rules = (ROOT / "deploy/monitoring/shiftwatch-alerts.yml").read_text()
        exposed = get("shiftwatch-monitoring", "/metrics").text
        assert all(f"# TYPE {name} " in exposed for name in re.findall(r"shiftwatch_\w+", rules))

        assert list((tmp_path / "redis/data/appendonlydir").glob("*.aof"))
