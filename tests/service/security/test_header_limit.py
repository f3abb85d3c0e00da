import socket
from contextlib import suppress

import pytest

from shiftwatch_service.server.http_protocol import MAX_HEAD_BYTES

CHUNKED = b"POST /v1/detect HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"


@pytest.mark.parametrize("spare", [1_000, -1_000, -100_000])
def test_the_limit_on_a_head_is_where_it_is_said_to_be(live_service, spare):
    reply = live_service.http.get("/healthz", headers={"Cookie": "x" * (MAX_HEAD_BYTES - spare)})
    assert reply.status_code == (200 if spare > 0 else 431)
    assert ("65,536 bytes" in reply.text) == (spare < 0)


def test_bodies_and_earlier_requests_do_not_count(live_service):
    body = b'{"values": []}'.ljust(5 * MAX_HEAD_BYTES)
    headers = {"Cookie": "x" * (MAX_HEAD_BYTES // 2)}
    for _ in range(3):
        assert live_service.http.post("/v1/detect", content=body, headers=headers).is_success
        assert live_service.http.get("/healthz", headers=headers).is_success


@pytest.mark.parametrize(
    ("start", "more"),
    [
        (b"GET /", b"x"),
        (b"GET / HTTP/1.1\r\nCookie: ", b"x"),
        (b"GET / HTTP/1.1\r\n", b"a:b\r\n"),
        (CHUNKED + b"1\r\n{\r\n0\r\n", b"a:b\r\n"),
    ],
    ids=["url", "header", "headers", "trailers"],
)
def test_a_head_that_never_ends_is_cut_off(live_service, start, more):
    sent, piece = 0, more * 10_000
    with (
        socket.create_connection(("127.0.0.1", live_service.port), timeout=60) as connection,
        suppress(ConnectionError),
    ):
        connection.sendall(start)
        while sent < 64e6:
            connection.sendall(piece)
            sent += len(piece)
    assert sent < 32e6  # The kernel's buffers take a few megabytes.
    assert live_service.answers()
