"""Every dependency does its part. `make test-oldest` runs this with their oldest allowed versions.

It imports no development tool but pytest.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from websockets.sync.client import connect

from tests.support import otlp, remote_write
from tests.support.monitoring import counted, step_series, streams
from tests.support.receiver import Receiver
from tests.support.servers import LiveService

TOKEN = "t" * 20
VALUES = step_series()
CONFIG = """
[[rules]]
name = "pair"
join = ["a", "b"]

[[sinks]]
name = "hook"
type = "webhook"
url = "{url}"
"""


def shiftwatch(*arguments):
    command = [Path(sys.executable).with_name("shiftwatch"), *map(str, arguments)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.fixture
def file(tmp_path):
    (tmp_path / "series.csv").write_text("\n".join(map(str, ["latency", *VALUES])))
    return tmp_path / "series.csv"


def test_the_command_line(file, tmp_path):
    assert "serve" in shiftwatch("--help")
    assert "--redis-url" in shiftwatch("serve", "--help")
    assert "latency rose" in shiftwatch("detect", file, "--plot", tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "Gaussian" in shiftwatch("normality", file)


def test_the_service(file, tmp_path):
    with (
        Receiver() as receiver,
        LiveService(
            tmp_path, config=CONFIG.format(url=receiver.url), token=TOKEN, workers=2
        ) as service,
    ):
        http, headers = service.http, {"Authorization": f"Bearer {TOKEN}"}
        assert http.post("/v1/metrics").json()["code"] == 16
        http.headers.update(headers)

        assert http.post("/v1/streams/rest/points", json={"values": VALUES}).json()["events"]
        with connect(service.ws_url, additional_headers=headers, proxy=None) as socket:
            socket.send(json.dumps({"stream": "socket", "values": VALUES}))
            assert json.loads(socket.recv(60))["events"]
        shiftwatch("send", file, "--stream", "file", "--url", service.url, "--token", TOKEN)
        samples = [(1000 * second, value) for second, value in enumerate(VALUES, start=1)]
        for name, version in [("a", 1), ("b", 2)]:
            remote_write.post(http, [({"__name__": name}, samples)], version).raise_for_status()
        remote_write.post(http, [({"__name__": "c"}, samples[:1])]).raise_for_status()
        for name, media_type in [("json", otlp.JSON), ("binary", otlp.PROTOBUF)]:
            metrics = [otlp.metric(name, "gauge", [{"asDouble": value} for value in VALUES])]
            otlp.export(http, metrics, media_type).raise_for_status()
        http.post("/write", content="m v=1").raise_for_status()

        assert len(streams(http)) == 8
        receiver.wait_for(6)
        assert counted(http, "shiftwatch_points_total") == 6 * len(VALUES) + 2
        assert http.post("/v1/tests/two-sample", json={"x": VALUES[:50], "y": VALUES[-50:]}).json()[
            "reject"
        ]
        assert http.get("/v1/streams", params={"limit": 0}).json()["field"] == "limit"
        assert http.get("/v1/streams/", follow_redirects=True).json()["total"] == 8
        for path in ("/", "/docs", "/docs/swagger-ui.css", "/openapi.json", "/v1/dead-letters"):
            http.get(path).raise_for_status()
    assert (service.process.returncode, "Traceback" in service.log) == (0, False), service.log
