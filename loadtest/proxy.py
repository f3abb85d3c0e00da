"""A TCP proxy in front of Redis that can lose the reply to a commit, or hold up all traffic."""

import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from shiftwatch_service.store.commits import COMMIT

_COMMIT = COMMIT.sha.encode()
_CHUNK = 1 << 16


class LossyProxy(socketserver.ThreadingTCPServer):
    """Set `lose_next`, and Redis runs the next commit, but its caller sees the connection close.

    Clear `is_open`, and nothing passes. What was sent meanwhile arrives once it is set again.
    Set `redis_port`, and new connections go to another server, as after a change of DNS.
    """

    daemon_threads = True

    def __init__(self, redis_port: int) -> None:
        super().__init__(("127.0.0.1", 0), _Relay)
        self.redis_port = redis_port
        self.url = f"redis://127.0.0.1:{self.server_address[1]}"
        self.lose_next, self.is_open = threading.Event(), threading.Event()
        self.is_open.set()

    @contextmanager
    def running(self) -> Iterator["LossyProxy"]:
        with self:
            threading.Thread(target=self.serve_forever, daemon=True).start()
            try:
                yield self
            finally:
                self.shutdown()


class _Relay(socketserver.BaseRequestHandler):
    server: LossyProxy
    _doomed = False

    def handle(self) -> None:
        address = ("127.0.0.1", self.server.redis_port)
        with suppress(OSError), socket.create_connection(address) as redis:
            threading.Thread(target=self._relay_replies, args=[redis], daemon=True).start()
            while data := self.request.recv(_CHUNK):
                if self.server.lose_next.is_set() and _COMMIT in data:
                    self.server.lose_next.clear()
                    self._doomed = True
                self.server.is_open.wait()
                redis.sendall(data)
            redis.shutdown(socket.SHUT_RDWR)

    def _relay_replies(self, redis: socket.socket) -> None:
        with suppress(OSError):
            while (data := redis.recv(_CHUNK)) and not self._doomed:
                self.server.is_open.wait()
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)
