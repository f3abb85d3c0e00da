"""A limit on a request's line and headers, which uvicorn would buffer at any size."""

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from shiftwatch_service.api.replies import problem_response
from shiftwatch_service.errors import Problem

MAX_HEAD_BYTES = 64 * 1024


class BoundedHttpProtocol(HttpToolsProtocol):
    """Closes a connection whose head or trailer is too large. No token has been checked by then."""

    _header_bytes = 0  # bytes read since the last whole head or piece of a body

    def data_received(self, data: bytes) -> None:
        self._header_bytes += len(data)
        super().data_received(data)
        if self._header_bytes > MAX_HEAD_BYTES:
            self._refuse()

    def on_headers_complete(self) -> None:
        # A large read may be a large head, or a small one with its body.
        if self._header_bytes > MAX_HEAD_BYTES and self._head_bytes() > MAX_HEAD_BYTES:
            self._refuse()
            raise OverflowError  # Any error stops the parser, and so the request.
        self._header_bytes = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._header_bytes = 0
        super().on_body(body)

    def send_400_response(self, msg: str) -> None:
        if not self.transport.is_closing():
            super().send_400_response(msg)

    def _head_bytes(self) -> int:
        return len(self.url) + sum(len(b"%b: %b\r\n" % header) for header in self.headers)

    def _refuse(self) -> None:
        if self.transport.is_closing():
            return
        reason = f"the URL and headers are larger than the limit of {MAX_HEAD_BYTES:,} bytes"
        reply = problem_response(Problem(431, "too_large", reason, headers={"Connection": "close"}))
        headers = b"".join(b"%b: %b\r\n" % header for header in reply.raw_headers)
        self.transport.write(STATUS_LINE[431] + headers + b"\r\n" + reply.body)
        self.transport.close()
