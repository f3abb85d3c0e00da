"""One stream of a running service, as `send` sees it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import httpx
import orjson
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

from shiftwatch_service.cli.failure import CommandError
from shiftwatch_service.config.proxies import proxy_for
from shiftwatch_service.ingest.batches import STREAM_ID

_TIMEOUT_SECONDS = 30
_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class InterruptionError(Exception):
    """A failure that trying again may get past."""


class RemoteStream:
    """Every failure leaves as an `InterruptionError` or, if it is final, a `CommandError`."""

    def __init__(self, url: str, stream: str, token: str | None) -> None:
        if not STREAM_ID.fullmatch(stream) or stream in (".", ".."):
            raise CommandError("--stream takes 1 to 200 letters, digits and any of _ . : -")
        if token and not (token.isascii() and token.isprintable() and token == token.strip()):
            raise CommandError("--token has spaces around it, or characters that no token has")
        self.id = stream
        self._base = _base_url(url)
        self.address = str(self._base.copy_with(userinfo=b""))
        self.page = f"{self.address}#/streams/{stream}"
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        try:
            self._proxy = None if self._base.host in _LOOPBACK else proxy_for(self._base)
        except ValueError as error:
            raise CommandError(str(error)) from None
        self._http = httpx.Client(
            base_url=self._base,
            headers=self._headers,
            timeout=_TIMEOUT_SECONDS,
            transport=httpx.HTTPTransport(proxy=self._proxy),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def recent_points(self) -> dict[str, Any] | None:
        """The stream's latest points, or None if it does not exist."""
        return self._request("GET", f"v1/streams/{self.id}/points", params={"limit": 100})

    def configure(self, settings: dict[str, Any]) -> None:
        self._request("PUT", f"v1/streams/{self.id}", json=settings)

    def event_cursor(self) -> str:
        """A cursor that lies after every event so far."""
        cursor: str = self._events(tail=True, limit=1)["next"]
        return cursor

    def events_after(self, cursor: str) -> list[dict[str, Any]]:
        events = []
        while (page := self._events(after=cursor))["events"]:
            events += page["events"]
            cursor = page["next"]
        return events

    @contextmanager
    def socket(self) -> Iterator[ClientConnection]:
        scheme = "wss" if self._base.scheme == "https" else "ws"
        try:
            with connect(
                str(self._base.join("v1/ws").copy_with(scheme=scheme)),
                additional_headers=self._headers,
                proxy=self._proxy,
                compression=None,
                max_size=None,
                close_timeout=1,
            ) as socket:
                yield socket
        except InvalidStatus as error:
            raise self._refusal(error.response.status_code, bytes(error.response.body)) from None
        except (WebSocketException, OSError, EOFError) as error:
            raise InterruptionError(str(error) or "no reply") from None

    def receive(self, socket: ClientConnection) -> dict[str, Any]:
        reply: dict[str, Any] = orjson.loads(socket.recv(_TIMEOUT_SECONDS))
        if problem := reply.get("error"):
            if problem.get("code") == "offset_gap":
                raise InterruptionError("the service lacks points that it had acknowledged")
            raise self._refusal(problem["status"], orjson.dumps(problem))
        return reply

    def _events(self, **query: Any) -> dict[str, Any]:
        return self._request("GET", "v1/events", params={"stream": self.id, **query}) or {}

    def _request(self, method: str, path: str, **content: Any) -> dict[str, Any] | None:
        try:
            response = self._http.request(method, path, **content)
        except httpx.HTTPError as error:
            raise InterruptionError(str(error) or "no reply") from None
        document = _document(response.content)
        if response.is_success and document:
            return document
        if document.get("code") == "not_found" and document.get("field") == "id":
            return None
        raise self._refusal(response.status_code, response.content)

    def _refusal(self, status: int, body: bytes) -> Exception:
        detail = _document(body).get("detail")
        if status in (408, 429) or status >= 502:
            return InterruptionError(detail or f"HTTP {status}")
        if status in (401, 403):
            return CommandError(
                f"the service refused access ({detail or status}): "
                "give a write token in SHIFTWATCH_TOKEN or --token"
            )
        if status == 404 or not detail:
            return CommandError(f"{self.address} does not answer as shiftwatch (HTTP {status})")
        return CommandError(f"the service refused: {detail}")


def _document(body: bytes) -> dict[str, Any]:
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError:
        return {}
    return document if isinstance(document, dict) else {}


def _base_url(text: str) -> httpx.URL:
    """Accept the service's address, with or without a scheme, or its WebSocket's."""
    try:
        url = httpx.URL(text if "://" in text else f"http://{text}")
        if url.host and (url.port or 0) < 1 << 16:
            path = url.path.rstrip("/").removesuffix("/v1/ws") + "/"
            return url.copy_with(scheme=_SCHEMES[url.scheme], path=path, query=None, fragment=None)
    except (httpx.InvalidURL, KeyError):
        pass
    raise CommandError("--url must be like http://127.0.0.1:8000")
