"""Stores as past releases left them, kept as the commands that rebuild them."""

import gzip
import json
import re
import tempfile
from contextlib import contextmanager
from pathlib import Path

from shiftwatch_service.protocols.routing import route_series
from shiftwatch_service.protocols.samples import Series
from shiftwatch_service.store.records import FORMAT
from tests.support import remote_write
from tests.support.series import body, seconds, stepped
from tests.support.servers import LiveService, RedisServer

DIRECTORY = Path(__file__).parents[1] / "service" / "store"
SETTINGS = {"key_prefix": "fixture", "partitions": 2, "history": 100}
# It comes a point at a time by remote write, so its last points are in an open page.
SCRAPED = Series({"__name__": "load", "job": "node"})
# Each stream's configuration, and the number of its points that were sent: most stop so shortly
# before a change that only a detector with its saved baseline can find it.
STREAMS = {
    "plain": ({"labels": {"region": "eu"}}, 790),
    "young": ({}, 3),
    "pair": ({"channels": ["p50", "p99"]}, 790),
    "paper": ({"method": "gpw", "dim": 2}, 790),
    "requests": ({"counter": True, "season": 12}, 790),
    route_series(SCRAPED, ()).id: (None, 790),
}


def series(stream):
    """A stream's points, sent or not. The level rises at 400, and falls at 800.

    The fall goes far below any earlier level, so that no tuning of the detector can miss it.
    """
    settings = STREAMS[stream][0] or {}
    values = stepped(1100, settings.get("dim") or len(settings.get("channels", "1")))
    values[800:] -= 15
    return values.cumsum(axis=0) if settings.get("counter") else values


def restore(version, client):
    """Rebuild the store of a format, and return what the service said of it at the time."""
    saved = read_file("format", version)
    run_commands(client, saved["commands"])
    return saved["streams"], saved["events"]


def read_file(name, version):
    return json.loads(gzip.decompress((DIRECTORY / f"{name}-{version}.json.gz").read_bytes()))


def write_file(name, content):
    path = DIRECTORY / f"{name}-{FORMAT}.json.gz"
    path.write_bytes(gzip.compress(json.dumps(content).encode(), mtime=0))
    print(f"Wrote {path.name}")


def run_commands(client, commands):
    for command in commands:
        client.execute_command(*(part.encode("latin-1") for part in command))


def dump_commands(client):
    """The commands that rebuild a server's keys, as text. Leases are left out."""
    keys = [key for key in sorted(client.keys()) if not re.search(rb":lease:|:workers$", key)]
    commands = [command for key in keys for command in _commands(client, key)]
    return [[part.decode("latin-1") for part in command] for command in commands]


def _commands(client, key):
    match client.type(key):
        case b"string":
            yield [b"SET", key, client.get(key)]
        case b"hash":
            yield from ([b"HSET", key, *item] for item in client.hgetall(key).items())
        case b"list":
            yield [b"RPUSH", key, *client.lrange(key, 0, -1)]
        case b"zset":
            scored = client.zrange(key, 0, -1, withscores=True)
            yield from ([b"ZADD", key, b"%r" % score, member] for member, score in scored)
        case b"stream":
            for entry, fields in client.xrange(key):
                yield [b"XADD", key, entry, *(part for item in fields.items() for part in item)]


def _send(service, url, settings, values):
    service.http.put(url, json=settings).raise_for_status()
    for first in range(0, len(values), 10):
        service.http.post(f"{url}/points", json=body(values, first, first + 10)).raise_for_status()
        if first == 500:
            service.http.put(url, json={"arl": 50_000}).raise_for_status()


def _scrape(service, values):
    for sample in zip((1000 * seconds(len(values))).tolist(), values[:, 0], strict=True):
        content = remote_write.compress(remote_write.encode_v1([(SCRAPED.labels, [sample])]))
        reply = service.http.post("/api/v1/write", content=content, headers=remote_write.HEADERS[1])
        reply.raise_for_status()


def _fill(service):
    for stream, (settings, count) in STREAMS.items():
        if settings is None:
            _scrape(service, series(stream)[:count])
        else:
            _send(service, f"/v1/streams/{stream}", settings, series(stream)[:count])


@contextmanager
def scratch_service(settings):
    """Yields a service on an empty Redis, and a client of that."""
    with (
        tempfile.TemporaryDirectory() as directory,
        RedisServer(directory) as server,
        server.client() as client,
        LiveService(directory, redis_url=server.url, **settings) as service,
    ):
        yield service, client


def store_sent(name, settings, send):
    """Write the store that `send` leaves before an upgrade, as a file of the current format."""
    with scratch_service(settings) as (service, client):
        send(service.http, after_the_upgrade=False)
        write_file(name, dump_commands(client))


def restore_sent(name, version, client):
    run_commands(client, read_file(name, version))


def write():
    with scratch_service(SETTINGS) as (service, client):
        _fill(service)
        saved = {
            "commands": dump_commands(client),
            "streams": service.http.get("/v1/streams").json()["streams"],
            "events": service.events(),
        }
    write_file("format", saved)
