import socket
import socketserver
import threading
import uuid
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from tests.support.series import as_detected, expected_events, stepped
from tests.support.servers import free_port

VALUES = stepped(3000, 2)
EVENTS = expected_events(VALUES, channels=["a", "b"])


@pytest.fixture
def stream():
    return f"sent.{uuid.uuid4().hex}"


@pytest.fixture
def send(run, live_service, stream):
    def command(path, *flags, url=live_service.url):
        return run("send", path, "--stream", stream, "--url", url, "--json", *flags)

    return command


@pytest.fixture
def held(live_service, stream):
    """How many points the stream has."""
    return lambda: live_service.http.get(f"/v1/streams/{stream}").json()["next_offset"]


@contextmanager
def breaking_proxy(port, after_bytes):
    """Cut each connection once the client has sent so much, losing the replies on their way."""

    def relay(source, target, budget):
        with suppress(OSError):
            while budget > 0 and (data := source.recv(min(budget, 4096))):
                target.sendall(data)
                budget -= len(data)
        for end in (source, target):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as service:
                replies = threading.Thread(target=relay, args=[service, self.request, 1 << 40])
                replies.start()
                relay(self.request, service, after_bytes)
                replies.join()

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        threading.Thread(target=proxy.serve_forever).start()
        try:
            yield f"127.0.0.1:{proxy.server_address[1]}"
        finally:
            proxy.shutdown()


def test_a_connection_that_keeps_breaking_loses_and_repeats_nothing(
    send, save, held, live_service, stream
):
    with breaking_proxy(live_service.port, after_bytes=45_000) as url:
        outcome = send(save(VALUES), "--batch", 100, url=url)
    assert outcome.err.count("Interrupted") >= 3
    assert as_detected(outcome.objects) == as_detected(live_service.events(stream)) == EVENTS
    assert held() == len(VALUES)


@pytest.mark.parametrize("times", [True, False])
def test_a_second_run_sends_only_what_is_new(send, save, held, times):
    first = send(save(VALUES[:1000], times=times))
    second = send(save(VALUES, times=times))
    assert "Sent 2,000 points" in second.err
    assert [e["index"] for e in first.objects + second.objects] == [e["index"] for e in EVENTS]
    assert "Sent 0 points" in send(save(VALUES, times=times)).err
    assert held() == len(VALUES)


@pytest.mark.parametrize("start", [1000, 700], ids=["following", "overlapping"])
def test_a_later_export_is_placed_by_its_times(send, save, start):
    events = send(save(VALUES[:1000])).objects + send(save(VALUES[start:], first=start)).objects
    assert as_detected(events) == EVENTS


def test_another_file_is_not_taken_for_a_repeat(send, save, held):
    send(save(VALUES[:500], times=False))
    other = save(VALUES[500:800], times=False)
    assert "pass --offset 500" in send(other).error
    assert "would leave a gap" in send(other, "--offset", 501).error
    assert send(other, "--offset", 500).status == 0
    assert held() == 800


def test_repeated_times_and_missing_values_are_all_sent(send, tmp_path, live_service, stream):
    path = tmp_path / "repeats.csv"
    path.write_text("time,x\n2024-01-01,1.5\n2024-01-01,NA\n2024-01-01,3\n2024-01-02,4\n")
    assert send(path, "--batch", 2, "--min-effect", 2).status == 0
    points = live_service.http.get(f"/v1/streams/{stream}/points").json()
    assert np.ravel(points["values"]).tolist() == [1.5, None, 3, 4]
    settings = live_service.http.get(f"/v1/streams/{stream}").json()["settings"]
    assert (settings["channels"], settings["min_effect"]) == (["x"], 2)


def test_a_file_that_does_not_fit_the_stream_changes_nothing(send, save, held):
    send(save(VALUES[:100]))
    later = VALUES[100:200]
    assert "2 channels and the file 1" in send(save(later[:, :1], first=100)).error
    assert "pass --columns a,b" in send(save(later, names="ba", first=100)).error
    assert "refused" in send(save(later, first=100), "--counter").error
    assert held() == 100


def test_a_wrong_address_is_named(send, save, live_service):
    path = save(VALUES[:10])
    closed = f"127.0.0.1:{free_port()}"
    assert "Is `shiftwatch serve` up?" in send(path, "--retry-for", 0, url=closed).error
    assert "does not answer as shiftwatch" in send(path, url=f"{live_service.url}/other").error
    assert "--url must be" in send(path, url="ftp://127.0.0.1").error
    assert "--stream takes" in send(path, "--stream", "a b").error


def test_a_token_is_asked_for_and_used(send, save, serve):
    token = uuid.uuid4().hex
    url, path = serve(token=token).url, save(VALUES)
    assert "SHIFTWATCH_TOKEN or --token" in send(path, url=url).error
    assert as_detected(send(path, "--token", token, url=url).objects) == EVENTS
