"""Clients that send ahead, stall, flood or stop reading."""

import json
import select
import socket
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from websockets.frames import Frame, Opcode
from websockets.sync.client import connect

from tests.support.metrics import scrape
from tests.support.series import as_detected, body, expected_events, stepped
from tests.support.servers import LiveService, wait_until

POINTS = "/v1/streams/s/points"
LARGE = json.dumps({"stream": "large", "values": [1]}).ljust(1_900_000)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc or TCP_USER_TIMEOUT")


@pytest.fixture(scope="module")
def service(tmp_path_factory, redis_server):
    """Its budget has room for two large messages, and not for three."""
    with LiveService(
        tmp_path_factory.mktemp("clients"),
        redis_url=redis_server.url,
        key_prefix="clients-test",
        max_body_bytes=2_000_000,
        max_pending_bytes=4_000_000,
    ) as service:
        yield service


def open_request(service, *lines):
    connection = socket.create_connection(("127.0.0.1", service.port), timeout=60)
    connection.sendall("\r\n".join([*lines, f"Host: 127.0.0.1:{service.port}", "", ""]).encode())
    return connection


@contextmanager
def raw_websocket(service):
    handshake = "Upgrade: websocket", "Connection: Upgrade", "Sec-WebSocket-Version: 13"
    key = "Sec-WebSocket-Key: " + "A" * 22 + "=="
    with open_request(service, "GET /v1/ws HTTP/1.1", key, *handshake) as connection:
        assert connection.recv(4096).startswith(b"HTTP/1.1 101")
        yield connection


def frame(text):
    return Frame(Opcode.TEXT, text.encode()).serialize(mask=True)


def first_reply(connections):
    [answered, *_], _, _ = select.select(connections, [], [], 60)
    return answered.recv(4096)


def takes_large_messages(service):
    """Two at once need all of the budget."""
    with connect(service.ws_url, proxy=None) as one, connect(service.ws_url, proxy=None) as other:
        for each in (one, other):
            each.send(LARGE)
        return all("accepted" in each.recv(60) for each in (one, other))


def test_messages_sent_ahead_are_committed_together_and_answered_in_order(service):
    def commits():
        return scrape(service.http)[
            'shiftwatch_ingest_duration_seconds_count{protocol="websocket"}'
        ]

    values, before = stepped(600), commits()
    messages = [
        {"stream": f"ahead.{number}", **body(values, at, at + 100)}
        for at in range(0, 600, 100)
        for number in range(20)
    ]
    messages.insert(50, {"stream": "ahead.bad", "values": "x"})
    with connect(service.ws_url, proxy=None) as websocket:
        websocket.socket.sendall(b"".join(frame(json.dumps(each)) for each in messages))
        replies = [json.loads(websocket.recv(60)) for _ in messages]
    assert [reply["stream"] for reply in replies] == [each["stream"] for each in messages]
    assert replies.pop(50)["error"]["field"] == "values"
    assert [reply["next_offset"] for reply in replies] == [100 * (1 + n // 20) for n in range(120)]
    assert as_detected(service.events("ahead.7")) == expected_events(values) != []
    assert 0 < commits() - before < 30


def test_a_message_that_comes_with_the_close_is_kept(service):
    close = Frame(Opcode.CLOSE, b"").serialize(mask=True)
    with raw_websocket(service) as connection:
        connection.sendall(frame('{"stream": "last", "values": [1]}') + close)
        wait_until(lambda: service.http.get("/v1/streams/last").is_success)
    assert "Traceback" not in service.log


def test_unfinished_bodies_share_one_budget(service):
    request = f"POST {POINTS} HTTP/1.1", f"Content-Length: {len(LARGE) + 1}"
    with ExitStack() as stack:
        slow = [stack.enter_context(open_request(service, *request)) for _ in range(3)]
        for connection in slow:
            connection.sendall(LARGE.encode())
        assert first_reply(slow).startswith(b"HTTP/1.1 503")
    wait_until(service.answers)
    assert takes_large_messages(service)


def test_unfinished_messages_share_it_too(service):
    with ExitStack() as stack:
        slow = [stack.enter_context(raw_websocket(service)) for _ in range(3)]
        for connection in slow:
            connection.sendall(frame(LARGE)[:-1])
        closing = first_reply(slow)
        assert (closing[0], int.from_bytes(closing[2:4])) == (0x80 | Opcode.CLOSE, 1013)
    wait_until(service.answers)
    assert takes_large_messages(service)
    assert "Traceback" not in service.log


@linux_only
def test_a_client_that_floods_and_never_reads_is_held_back(service):
    messages, before = frame("{}".ljust(100)) * 10_000, service.resident_bytes()
    with raw_websocket(service) as flood:
        flood.settimeout(2)
        with pytest.raises(TimeoutError):  # noqa: PT012
            for _ in range(200):  # 200 MB, if nothing stopped it
                flood.sendall(messages)
        assert service.resident_bytes() - before < 30_000_000
        assert service.answers()


@linux_only
def test_clients_that_stall_are_dropped(serve):
    service = serve(client_timeout="2s")
    service.http.put("/v1/streams/s", json={"labels": {"padding": "x" * 16_000}})
    wait_until(lambda: service.http.post(POINTS, json=body(stepped(20_000))).is_success)
    with (
        open_request(service, f"POST {POINTS} HTTP/1.1", "Content-Length: 9") as silent,
        open_request(service, "GET /v1/events/live?after=c" + "_" * 15 + " HTTP/1.1") as deaf,
    ):
        assert silent.recv(4096).startswith(b"HTTP/1.1 408")
        theirs = f"0100007F:{service.port:04X} 0100007F:{deaf.getsockname()[1]:04X}"
        wait_until(lambda: theirs not in Path("/proc/net/tcp").read_text(), "the feed to be cut")
    assert "Traceback" not in service.log
