"""Clients for a single Redis server, a cluster or a Sentinel group, chosen by URL."""

import re
from dataclasses import dataclass
from typing import Any, cast
from urllib.parse import parse_qsl, unquote, urlsplit

from redis.asyncio import ConnectionPool, Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

SCHEMES = (
    "redis",
    "rediss",
    "unix",
    "redis+cluster",
    "rediss+cluster",
    "redis+sentinel",
    "rediss+sentinel",
)
_TLS_OPTIONS = {"ssl_ca_certs", "ssl_certfile", "ssl_keyfile"}
_SENTINEL_OPTIONS = {"sentinel_username", "sentinel_password"}
# Callers take turns long before this; see `Database.session`.
_MAX_CONNECTIONS = 1024


def open_client(url: str, *, timeout: float) -> Redis:
    """Make a client, which connects when it is first used. Raises ValueError for a bad URL.

    It never retries, since a command that timed out may have run. A cluster's client is typed as
    a plain one, whose commands it shares.
    """
    scheme = url.partition("://")[0]
    if scheme not in SCHEMES:
        raise ValueError(f"must start with one of {', '.join(f'{s}://' for s in SCHEMES)}")
    options: dict[str, Any] = {
        "socket_timeout": timeout,
        "socket_connect_timeout": timeout,
        "retry": Retry(NoBackoff(), 0),
        "protocol": 2,
        "max_connections": _MAX_CONNECTIONS,
    }
    # Without this, a parser's message could quote part of a password as a bad port.
    if re.search(r"://[^/?#@]+[/?#].*@", url):
        raise ValueError("must have any / ? or # in its password percent-encoded")
    if scheme.endswith("+cluster"):
        return _cluster(_Group.parse(url, default_port=6379), options)
    if scheme.endswith("+sentinel"):
        return _sentinel(_Group.parse(url, default_port=26379), options)
    return Redis.from_pool(ConnectionPool.from_url(url, **options))


def passwords_in(url: str) -> list[str]:
    found = re.findall(r"://[^:/]*:([^/]+)@|password=([^&]+)", url)
    return [unquote(before_host or in_query) for before_host, in_query in found]


async def describe_primaries(client: Redis) -> list[dict[str, Any]]:
    """The `INFO` of each server that takes writes."""
    if not isinstance(client, RedisCluster):
        return [await client.info()]
    await client.initialize()
    return [await node.execute_command("INFO") for node in client.get_primaries()]


async def close_client(client: Redis) -> None:
    await client.aclose()
    pool = getattr(client, "connection_pool", None)
    if sentinel := getattr(pool, "sentinel_manager", None):
        for node in sentinel.sentinels:
            await node.aclose()


@dataclass(frozen=True)
class _Group:
    """A URL with several hosts: `scheme://user:password@host:port,host:port/path?options`."""

    nodes: list[tuple[str, int]]
    path: list[str]
    credentials: dict[str, Any]
    sentinel_credentials: dict[str, Any]
    tls: dict[str, Any]

    @classmethod
    def parse(cls, url: str, default_port: int) -> "_Group":
        scheme, _, rest = url.partition("://")
        rest, _, query = rest.partition("?")
        authority, _, path = rest.partition("/")
        user_info, _, hosts = authority.rpartition("@")
        addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
        if not all(address.hostname for address in addresses):
            raise ValueError("must name its hosts, as in host:port,host:port")
        options = dict(parse_qsl(query))
        if unknown := options.keys() - _TLS_OPTIONS - _SENTINEL_OPTIONS:
            raise ValueError(f"has the unknown option {min(unknown)!r}")
        user = dict(zip(("username", "password"), user_info.split(":", 1), strict=False))
        tls = {name: options[name] for name in options.keys() & _TLS_OPTIONS}
        return cls(
            nodes=[(str(each.hostname), each.port or default_port) for each in addresses],
            path=[unquote(part) for part in path.split("/") if part],
            credentials={name: unquote(value) for name, value in user.items() if value},
            sentinel_credentials={
                name.removeprefix("sentinel_"): options[name]
                for name in options.keys() & _SENTINEL_OPTIONS
            },
            tls={"ssl": True, **tls} if scheme.startswith("rediss") else {},
        )


def _cluster(group: _Group, options: dict[str, Any]) -> Redis:
    if group.path not in ([], ["0"]):
        raise ValueError("cannot name a database, since a cluster has only one")
    cluster = RedisCluster(
        startup_nodes=[ClusterNode(host, port) for host, port in group.nodes],
        require_full_coverage=False,
        **options | group.credentials | group.tls,
    )
    return cast(Redis, cluster)


def _sentinel(group: _Group, options: dict[str, Any]) -> Redis:
    match group.path:
        case [master]:
            database = 0
        case [master, number] if number.isdecimal():
            database = int(number)
        case _:
            raise ValueError("must end in /MASTER-NAME or /MASTER-NAME/DATABASE")
    # A silent sentinel must leave time to ask the next one.
    patience = options["socket_timeout"] / (len(group.nodes) + 1)
    asking = options | {"socket_timeout": patience, "socket_connect_timeout": patience}
    sentinel = Sentinel(
        group.nodes, sentinel_kwargs=asking | group.sentinel_credentials | group.tls
    )
    client = sentinel.master_for(master, db=database, **options | group.credentials | group.tls)
    return cast(Redis, client)
