"""Choosing a proxy by the usual variables. httpx's own reading fails on a range in `NO_PROXY`."""

from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.request import getproxies

import httpx

_DEFAULT_PORTS = {"http": 80, "https": 443}


def proxy_for(url: httpx.URL) -> str | None:
    """The proxy through which to reach a URL, if any. Raises ValueError if it cannot be used."""
    proxies = getproxies()
    kind = url.scheme if proxies.get(url.scheme) else "all"
    exempt = proxies.get("no", "").lower().replace(",", " ").split()
    if not (proxy := proxies.get(kind)) or any(_covers(entry, url) for entry in exempt):
        return None
    proxy = proxy if "://" in proxy else f"http://{proxy}"
    try:
        httpx.Proxy(proxy)
    except (httpx.InvalidURL, ValueError):  # the message would quote the URL, and its password
        raise ValueError(f"{kind.upper()}_PROXY is not an http, https or socks5 URL") from None
    return proxy


def _covers(entry: str, url: httpx.URL) -> bool:
    """Whether an entry of `NO_PROXY` applies: `*`, a domain, an address or a range, and a port."""
    scheme, _, entry = entry.rpartition("://")
    if scheme not in ("", "all", url.scheme):
        return False
    host, _, port = entry.rpartition(":")
    if not (port.isdecimal() and (":" not in host or host.endswith("]"))):
        host = entry
    elif int(port) != (url.port or _DEFAULT_PORTS.get(url.scheme)):
        return False
    with suppress(ValueError):
        network = ip_network(host.replace("[", "").replace("]", ""), strict=False)
        return ip_address(url.host) in network
    domain = host.removeprefix("*").removeprefix(".")
    return host == "*" or url.host == domain or url.host.endswith(f".{domain}")
