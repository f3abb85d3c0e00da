"""What is not stored is counted by its reason, and logged at a bounded rate."""

import pytest

from shiftwatch_service.telemetry import refusals
from tests.support import remote_write
from tests.support.monitoring import counted, refused


def test_points_past_the_stream_limit_are_counted_and_logged_once(make_client, refusal_log):
    client = make_client(max_streams=1)
    before = refused(client, "stream_limit")

    def write(second):
        remote_write.post(client, [({"__name__": name}, [(second, 1)]) for name in "abc"])

    for second in range(1, 21):
        write(second)
    assert refused(client, "stream_limit") == before + 40
    (line,) = refusal_log()
    assert (line.levelname, line.protocol, line.reason) == ("WARNING", "prometheus", "stream_limit")
    assert "limit of 1 streams" in line.detail

    refusals._next_line.clear()  # as when a minute has passed
    write(21)
    assert [each.count for each in refusal_log()] == [1, 40]


@pytest.mark.parametrize(
    ("path", "protocol"),
    [("/api/v1/write", "prometheus"), ("/v1/metrics", "otlp"), ("/write", "influx")],
)
def test_a_request_refused_whole_is_counted_and_logged(make_client, refusal_log, path, protocol):
    client = make_client(write_tokens=["w" * 20], max_body_bytes=10)
    client.headers["Authorization"] = "Bearer " + "w" * 20
    before = counted(client, "shiftwatch_refused_requests_total", protocol=protocol)
    assert client.post(path, content=b"x" * 11).status_code == 413
    assert client.post(path, headers={"Authorization": "Bearer wrong"}).status_code == 401
    assert counted(client, "shiftwatch_refused_requests_total", protocol=protocol) == before + 2
    assert [each.reason for each in refusal_log()] == ["too_large", "unauthorized"]
