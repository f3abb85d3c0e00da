"""Finding the credentials in a request, wherever each kind of client puts them."""

import base64
import binascii
from urllib.parse import parse_qs

from starlette.requests import cookie_parser

Headers = dict[bytes, bytes]

SESSION_COOKIE = "shiftwatch_session"
# InfluxDB 1 clients may send their password as the parameter `p`. No other route takes a token
# from its URL, where proxies would log it.
_INFLUX_1_PATHS = ("/write", "/query")


def presented_token(headers: Headers, path: str, query: bytes) -> bytes | None:
    """Return the token of a request. Credentials that cannot be read give an empty one."""
    if (authorization := headers.get(b"authorization")) is not None:
        return _from_authorization(authorization)
    if path in _INFLUX_1_PATHS and (passwords := parse_qs(query.decode("latin-1")).get("p")):
        return passwords[0].encode()
    return None


def presented_session(headers: Headers) -> str | None:
    """Return the value of the session cookie."""
    return cookie_parser(headers.get(b"cookie", b"").decode("latin-1")).get(SESSION_COOKIE)


def _from_authorization(header: bytes) -> bytes:
    scheme, _, value = header.partition(b" ")
    scheme, value = scheme.lower(), value.strip()
    if scheme in (b"bearer", b"token"):
        return value
    if scheme == b"basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except binascii.Error:
            pass
    return b""
