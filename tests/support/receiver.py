"""An HTTP server on loopback that records what is sent to it."""

import json
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.servers import wait_until


@dataclass
class Reply:
    status: int = 200
    body: bytes = b""
    headers: dict = field(default_factory=dict)


@dataclass
class Request:
    path: str
    headers: dict  # names in lower case
    body: bytes
    time: float  # monotonic
    method: str = "POST"
    status: int | None = None  # until it is answered

    def json(self):
        return json.loads(self.body)


class Receiver:
    """Use it in `with`.

    Attributes:
        url: Its base; any path below it is served.
        requests: All that arrived, in order.
        reply: A `Reply`, or a function from a `Request` to one.
        answering: Clear this event to make requests hang, and set it to let them go.
    """

    def __init__(self, reply=None, port=0):
        self.requests = []
        self.reply = reply or Reply()
        self.answering = threading.Event()
        self.answering.set()
        self._server = _Server(("127.0.0.1", port), _Handler)
        self._server.receiver = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()

    @property
    def accepted(self):
        """The requests that got a 2xx."""
        return [request for request in self.requests if request.status in range(200, 300)]

    def wait_for(self, count):
        """Wait until `count` requests have been accepted, and return all that have."""
        wait_until(lambda: len(self.accepted) >= count, f"{count} accepted requests")
        return self.accepted


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, client_address):
        """Senders are killed and time out on purpose."""


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver = self.server.receiver
        body = self.rfile.read(length := int(self.headers.get("content-length", 0)))
        if len(body) < length:  # its sender was killed
            return
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.path, headers, body, time.monotonic(), self.command)
        receiver.requests.append(request)
        receiver.answering.wait()
        reply = receiver.reply(request) if callable(receiver.reply) else receiver.reply
        request.status = reply.status
        self.send_response(reply.status)
        for name, value in ({"content-length": len(reply.body)} | reply.headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(reply.body)

    do_DELETE = do_GET = do_PATCH = do_PUT = do_POST  # noqa: N815

    def log_message(self, *_):
        """Keep the tests' output clean."""
