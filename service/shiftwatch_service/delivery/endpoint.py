"""Send JSON to one URL, with bounded time and memory, and say why when that fails."""

import asyncio
import base64
import logging
import re
import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

import httpx

from shiftwatch_service.config.proxies import proxy_for
from shiftwatch_service.config.sinks import SinkConfig
from shiftwatch_service.delivery.sink import DeliveryError, FailureKind
from shiftwatch_service.telemetry.metrics import SINK_FAILURES
from shiftwatch_service.telemetry.redaction import keep_secret, redact

log = logging.getLogger(__name__)

_FAILURE_KINDS: dict[int, FailureKind] = {
    HTTPStatus.BAD_REQUEST: FailureKind.REJECTED,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: FailureKind.REJECTED,
    HTTPStatus.UNPROCESSABLE_ENTITY: FailureKind.REJECTED,
    HTTPStatus.GONE: FailureKind.GONE,
}
_REPLY_BYTES_READ, _DOCUMENT_BYTES_READ = 4096, 4 * 2**20
_REPLY_CHARACTERS_QUOTED = 200
_LONGEST_RETRY_AFTER = 3600
# A part of a URL or header that is this long may be a key; a shorter one is a word like "hooks".
_KEY_LIKE = re.compile(r"[^\s/?&=]{12,}")


class Endpoint:
    """Has its own connections, so that a receiver that hangs holds up no other."""

    def __init__(
        self, url: httpx.URL, config: SinkConfig, credentials: Mapping[str, str] | None = None
    ) -> None:
        headers = {name: value.get_secret_value() for name, value in config.headers.items()}
        headers |= credentials or {}
        _keep_secrets(url, headers)
        self._url = url
        self._sink = config.name
        self._timeout = config.timeout.total_seconds()
        self._client = httpx.AsyncClient(
            headers={
                "user-agent": f"shiftwatch/{version('shiftwatch')}",
                "content-type": "application/json",
                "accept-encoding": "identity",
                **headers,
            },
            timeout=None,  # httpx's limits are for each read, and a reply can trickle for ever
            follow_redirects=False,
            # Given a transport, httpx does not read the proxy variables itself.
            transport=httpx.AsyncHTTPTransport(proxy=proxy_for(url)),
        )

    async def close(self) -> None:
        await self._client.aclose()

    async def post(self, body: bytes, headers: Mapping[str, str] | None = None) -> None:
        await self.request("POST", body=body, headers=headers)

    async def request(
        self,
        method: str,
        path: str = "",
        *,
        query: Mapping[str, Any] | None = None,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> bytes:
        """Raises DeliveryError, after logging and counting it, unless the reply is 2xx.

        `path` follows the URL's own. Only of a GET is more than the start of the reply read.
        """
        url = self._url.copy_with(path=self._url.path + path) if path else self._url
        url = url.copy_merge_params(query) if query else url
        try:
            return await self._request(method, url, body, headers)
        except DeliveryError as error:
            SINK_FAILURES.labels(self._sink).inc()
            fields = {"sink": self._sink, "host": self._url.netloc.decode(), "error": str(error)}
            log.warning("A request to a sink failed", extra=fields)
            raise

    async def _request(
        self, method: str, url: httpx.URL, body: bytes | None, headers: Mapping[str, str] | None
    ) -> bytes:
        response, reply = None, b""
        try:
            async with (
                asyncio.timeout(self._timeout),
                self._client.stream(method, url, content=body, headers=headers) as response,
            ):
                async for chunk in response.aiter_raw():
                    reply += chunk
                    if len(reply) >= (
                        _DOCUMENT_BYTES_READ if method == "GET" else _REPLY_BYTES_READ
                    ):
                        break
        except (TimeoutError, httpx.HTTPError, OSError) as error:
            # Once there is a status, it decides, whatever became of the rest of the reply.
            if response is None:
                raise DeliveryError(self._describe(error)) from None
        if not response.is_success:
            raise _refusal(response, reply[:_REPLY_BYTES_READ])
        return reply

    def _describe(self, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return f"no reply within {self._timeout:g} seconds"
        return _excerpt(f"{type(error).__name__}: {error}")


def _keep_secrets(url: httpx.URL, headers: Mapping[str, str]) -> None:
    """Receivers often quote the request in an error, and we quote their errors."""
    keys = _KEY_LIKE.findall(" ".join([url.path, url.raw_path.decode(), *headers.values()]))
    if url.userinfo:
        keys.append(base64.b64encode(f"{url.username}:{url.password}".encode()).decode())
    keep_secret(url.password, *keys)


def _refusal(response: httpx.Response, reply: bytes) -> DeliveryError:
    return DeliveryError(
        _excerpt(f"HTTP {response.status_code}: {reply.decode(errors='replace')}"),
        _FAILURE_KINDS.get(response.status_code, FailureKind.UNAVAILABLE),
        retry_after=min(max(_retry_after(response.headers), 0), _LONGEST_RETRY_AFTER),
    )


def _retry_after(headers: httpx.Headers) -> float:
    """The seconds that `Retry-After` asks for. A date is on the receiver's clock, as `Date` is."""
    value = headers.get("retry-after", "")
    if re.fullmatch(r"[0-9]{1,9}", value):
        return int(value)
    if (moment := _http_date(value)) is None:
        return 0
    return moment - (_http_date(headers.get("date", "")) or time.time())


def _http_date(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _excerpt(text: str) -> str:
    return redact(text)[:_REPLY_CHARACTERS_QUOTED].rstrip(": \r\n")
