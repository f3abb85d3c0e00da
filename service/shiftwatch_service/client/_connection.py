"""What the two clients share: the address, the reading of replies, and when to try again."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import httpx
import orjson

from shiftwatch_service.client._errors import ServiceError, UnavailableError
from shiftwatch_service.client._types import Update
from shiftwatch_service.config.proxies import proxy_for

DEFAULT_URL = "http://127.0.0.1:8000"
_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
# If nothing has ever answered, the address is more likely wrong than the service restarting.
_FIRST_CONTACT_SECONDS = 3.0
# A quiet feed sends a comment well within this many seconds.
_FEED_TIMEOUT = 60


@dataclass(slots=True)
class Call:
    """A request that is safe to repeat. A client counts its `attempts`."""

    method: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    body: object = None
    attempts: int = 0

    def options(self) -> dict[str, Any]:
        """For httpx."""
        given = {name: value for name, value in self.query.items() if value is not None}
        options = {"method": self.method, "url": self.path, "params": given}
        if self.body is None:
            return options
        if isinstance(self.body, bytes):
            content, media_type = self.body, "application/octet-stream"
        else:
            content, media_type = orjson.dumps(self.body, default=_plain), "application/json"
        return options | {"content": content, "headers": {"Content-Type": media_type}}


class Connection:
    """Raises ValueError if the address, the token or a proxy variable cannot be used."""

    def __init__(self, url: str, token: str | None, retry_for: float) -> None:
        if token and not (token.isascii() and token.isprintable() and token == token.strip()):
            raise ValueError("token has spaces around it, or characters that no token has")
        self.base = base_url(url)
        self.address = str(self.base.copy_with(userinfo=b""))
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.proxy = proxy_of(self.base)
        self._retry_for = retry_for
        self._has_answered = False

    def read(self, response: httpx.Response) -> Any:
        """The document of a reply that has been read whole."""
        self._has_answered = True
        try:
            document = orjson.loads(response.content) if response.status_code != 204 else {}
        except orjson.JSONDecodeError:
            document = None
        if response.is_success and isinstance(document, dict):
            return document
        status, problem = response.status_code, document if isinstance(document, dict) else {}
        if status in (408, 429) or status >= 502:
            raise UnavailableError(problem.get("detail") or f"HTTP {status}", status, problem)
        is_unknown_route = status == 404 and "field" not in problem
        if is_unknown_route or not problem.get("detail"):
            raise ServiceError(
                f"{self.address} does not answer as shiftwatch (HTTP {status})", status
            )
        raise ServiceError(problem["detail"], status, problem)

    def is_feed(self, response: httpx.Response) -> bool:
        self._has_answered = True
        return "text/event-stream" in response.headers.get("content-type", "")

    def pause(self, error: Exception, failures: "Failures") -> float:
        """The seconds to wait before another attempt. Raises once there are to be no more."""
        patience = self._retry_for
        if not self._has_answered:
            patience = min(patience, _FIRST_CONTACT_SECONDS)
        if failures.add() < patience:
            return float(min(_FIRST_PAUSE * 2 ** min(failures.count - 1, 10), _LONGEST_PAUSE))
        if isinstance(error, UnavailableError):
            raise error
        raise UnavailableError(
            f"cannot reach {self.address}: {str(error) or 'no reply'}"
        ) from error


@dataclass(slots=True)
class Failures:
    """A run of failed attempts."""

    count: int = 0
    since: float = 0

    def add(self) -> float:
        """Returns the seconds since the first."""
        self.count += 1
        self.since = time.monotonic() if self.count == 1 else self.since
        return time.monotonic() - self.since


@dataclass(slots=True)
class Feed:
    """A reader's place in server-sent events."""

    path: str
    query: dict[str, Any]
    failures: Failures = field(default_factory=Failures)
    _unfinished: bytes = b""

    def reopen(self) -> dict[str, Any]:
        """httpx's options for a connection that goes on after the last whole message."""
        self._unfinished = b""
        return Call("GET", self.path, self.query).options() | {"timeout": _FEED_TIMEOUT}

    def take(self, chunk: bytes) -> Iterator[Update[Any]]:
        *messages, self._unfinished = (self._unfinished + chunk).split(b"\n\n")
        for message in messages:
            fields = dict(line.partition(b": ")[::2] for line in message.split(b"\n"))
            self.failures = Failures()
            if b"id" in fields:
                self.query["after"] = fields[b"id"].decode()
            if b"data" in fields:
                yield Update(self.query["after"], orjson.loads(fields[b"data"]))


def base_url(text: str) -> httpx.URL:
    """Accept an address with or without a scheme, or that of the service's WebSocket."""
    try:
        url = httpx.URL(text if "://" in text else f"http://{text}")
        if url.host and (url.port or 0) < 1 << 16:
            path = url.path.rstrip("/").removesuffix("/v1/ws") + "/"
            return url.copy_with(scheme=_SCHEMES[url.scheme], path=path, query=None, fragment=None)
    except (httpx.InvalidURL, KeyError):
        pass
    raise ValueError(f"url must be like {DEFAULT_URL}")


def proxy_of(url: httpx.URL) -> str | None:
    return None if url.host in _LOOPBACK else proxy_for(url)


def _plain(value: Any) -> Any:
    """Arrays, NumPy's numbers and pandas' times, without importing either."""
    for method in ("tolist", "isoformat"):
        if hasattr(value, method):
            return getattr(value, method)()
    raise TypeError(f"cannot send a {type(value).__name__}")
