"""Keeping out other sites that are open in the user's browser."""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address
from urllib.parse import urlsplit

from shiftwatch_service.errors import Problem, quote
from shiftwatch_service.security.credentials import Headers

_DEFAULT_PORTS = {"http": ":80", "https": ":443"}
_MAX_HOST_LENGTH = 260


class Sites:
    """The names by which the service knows itself.

    Args:
        url: Where people reach it. A proxy may pass on another Host than the one they see.
        allowed_hosts: Other names that it answers to when it has no token.
    """

    def __init__(self, url: str, allowed_hosts: Iterable[str]) -> None:
        parts = urlsplit(url.lower())
        authority = parts.netloc.removesuffix(_DEFAULT_PORTS[parts.scheme])
        self._origin = f"{parts.scheme}://{authority}".encode()
        self._names = frozenset({"localhost", parts.hostname or "localhost", *allowed_hosts})

    def check_origin(self, headers: Headers) -> None:
        """Refuse what a browser sends for another site's page, but for a link that was followed."""
        origin = headers.get(b"origin")
        if origin is not None:
            origin, host = origin.lower(), headers.get(b"host", b"").lower()
            if origin not in (self._origin, b"http://" + host, b"https://" + host):
                raise _cross_site(quote(origin.decode("latin-1")))
        # Images, scripts and frames are fetched with no Origin.
        elif (
            headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site")
            and headers.get(b"sec-fetch-dest") != b"document"
        ):
            raise _cross_site("another site")

    def check_host(self, headers: Headers) -> None:
        """Refuse a foreign name. A site can point its own at this machine (DNS rebinding)."""
        host = headers.get(b"host", b"localhost")  # Browsers always send one.
        name = _name_in(host) if len(host) <= _MAX_HOST_LENGTH else ""
        if name is not None and name not in self._names and "*" not in self._names:
            reason = (
                f"{quote(host.decode('latin-1'))} is not a name of this service; "
                "add it to allowed_hosts, or set a token"
            )
            raise Problem(403, "unknown_host", reason, field="Host")


@lru_cache(maxsize=64)
def _name_in(host: bytes) -> str | None:
    """Return the name in a Host header, or None for an IP address, which cannot be rebound."""
    text = host.decode("latin-1").lower()
    name = text[1:].partition("]")[0] if text.startswith("[") else text.partition(":")[0]
    try:
        ip_address(name)
    except ValueError:
        return name
    return None


def _cross_site(site: str) -> Problem:
    reason = f"pages of {site} may not use this service; behind a proxy, set public_url"
    return Problem(403, "cross_origin", reason, field="Origin")
