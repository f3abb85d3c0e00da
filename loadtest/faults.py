"""Faults under load from retrying clients.

After each, every acknowledged point must be stored once, and the events and incidents must be those
that the library gives for the same points.
"""

import argparse
import itertools
import os
import random
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from loadtest import measure
from loadtest.clients import Load
from loadtest.proxy import LossyProxy
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.store.keys import Keys
from shiftwatch_service.store.partitions import Version
from tests.support import topologies
from tests.support.series import body, stepped
from tests.support.servers import LiveService, RedisServer, wait_until

_KEYS = Keys(ServiceSettings().key_prefix, ServiceSettings().partitions)


@contextmanager
def _durable_redis(directory: Path) -> Iterator[RedisServer]:
    options = ["--appendonly", "yes", "--appendfsync", "always"]
    with RedisServer(directory / "redis", *options) as redis:
        yield redis


@contextmanager
def _one_service(directory: Path, **settings: object) -> Iterator[tuple[RedisServer, LiveService]]:
    with (
        _durable_redis(directory) as redis,
        LiveService(directory, redis_url=redis.url, **settings) as service,
    ):
        yield redis, service


@contextmanager
def _clustered_service(directory: Path) -> Iterator[tuple[topologies.Cluster, LiveService]]:
    with (
        topologies.cluster(directory) as cluster,
        LiveService(directory, redis_url=cluster.url) as service,
    ):
        yield cluster, service


def worker_kills(directory: Path, times: int) -> Iterator[Load]:
    """SIGKILL a worker that has been serving, at a random moment."""
    with _one_service(directory, workers=2) as (_, service):
        load, killed = Load([service]), set[int]()
        with load.running():
            for _ in range(times):
                serving = wait_until(lambda: sorted(set(service.ready_workers()) - killed))
                load.wait_for_progress()
                time.sleep(random.uniform(0, 0.1))
                killed.add(victim := random.choice(serving))
                os.kill(victim, signal.SIGKILL)
        yield load


def redis_kills(directory: Path, times: int) -> Iterator[Load]:
    """SIGKILL Redis, and start it again from its append-only file."""
    with _one_service(directory) as (redis, service):
        with (load := Load([service])).running():
            for _ in range(times):
                redis.kill()
                load.wait_for_outcome("503")
                redis.start()
                load.wait_for_progress(50)
        yield load


def lost_replies(directory: Path, times: int) -> Iterator[Load]:
    """Cut the connection to Redis between a commit and its reply."""
    with (
        _durable_redis(directory) as redis,
        LossyProxy(redis.port).running() as proxy,
        LiveService(directory, redis_url=proxy.url) as service,
    ):
        with (load := Load([service])).running():
            for _ in range(times):
                load.wait_for_outcome("503", after=proxy.lose_next.set)
        if not load.outcomes()["duplicate"]:
            raise AssertionError("no batch whose reply was lost had been committed")
        yield load


def script_flushes(directory: Path, times: int) -> Iterator[Load]:
    """Empty Redis's script cache. No client should notice."""
    with _one_service(directory) as (redis, service):
        with (load := Load([service])).running():
            for _ in range(times):
                redis.call("SCRIPT", "FLUSH")
                load.wait_for_progress()
        if load.outcomes().keys() != {"accepted"}:
            raise AssertionError(f"the clients noticed: {load.outcomes()}")
        yield load


def racing_instances(directory: Path, times: int) -> Iterator[Load]:
    """Two clients send the same points of each stream, to two instances in turn."""
    with (
        _one_service(directory) as (redis, first),
        LiveService(directory / "second", redis_url=redis.url) as second,
    ):
        with (load := Load([first, second], rivals=2)).running():
            load.wait_for_outcome("duplicate", times)
        yield load


@contextmanager
def _two_owners(
    directory: Path,
) -> Iterator[tuple[Load, Callable[[], None], LiveService, LiveService, LossyProxy]]:
    """The load, a wait until both own some of it, the survivor, the victim and its way to Redis.

    Each instance has a client for each stream.
    """
    with (
        _one_service(directory) as (redis, survivor),
        LossyProxy(redis.port).running() as proxy,
        LiveService(directory / "victim", redis_url=proxy.url) as victim,
    ):
        load = Load([survivor, victim], rivals=2, takes_turns=False)

        def wait_for_both() -> None:
            wait_until(lambda: len(_owners_of(load, redis)) == 2, "the instances to share the load")
            load.wait_for_progress(50)

        yield load, wait_for_both, survivor, victim, proxy


def _owners_of(load: Load, redis: RedisServer) -> set[str]:
    keys = [_KEYS.owner(_KEYS.partition_of(client.stream)) for client in load.clients]
    return {Version.parse(each).owner for each in redis.call("MGET", *keys)}


def killed_owners(directory: Path, times: int) -> Iterator[Load]:
    """SIGKILL one of two instances, and start it again once the other has taken over."""
    with _two_owners(directory) as (load, wait_for_both, survivor, victim, _):
        with load.running():
            for _ in range(times):
                wait_for_both()
                load.time_recovery(victim.kill, survivor)
                victim.start()
        yield load


def paused_owners(directory: Path, times: int) -> Iterator[Load]:
    """SIGSTOP one of two instances, and wake it when the other has gone on with its streams."""
    with _two_owners(directory) as (load, wait_for_both, survivor, victim, _):
        with load.running():
            for _ in range(times):
                wait_for_both()
                load.time_recovery(partial(os.kill, victim.pid, signal.SIGSTOP), survivor)
                load.wait_for_progress(100, survivor)
                os.kill(victim.pid, signal.SIGCONT)
        yield load


def cut_off_owners(directory: Path, times: int) -> Iterator[Load]:
    """Hold up one instance's traffic with Redis, which gets it after the other has taken over."""
    with _two_owners(directory) as (load, wait_for_both, survivor, _, proxy):
        with load.running():
            for _ in range(times):
                wait_for_both()
                load.time_recovery(proxy.is_open.clear, survivor)
                load.wait_for_progress(100, survivor)
                proxy.is_open.set()
        yield load


def joining_instances(directory: Path, times: int) -> Iterator[Load]:
    """A second instance starts, takes its share and stops. The first's clients must not notice."""
    with _one_service(directory) as (redis, service):
        with (load := Load([service])).running():
            for _ in range(times):
                with LiveService(directory / "second", redis_url=redis.url) as second:
                    wait_until(lambda: len(_owners_of(load, redis)) == 2, "it to take its share")
                    load.wait_for_progress(50)
                    load.time_recovery(second.process.terminate, service)
        if load.outcomes().keys() - {"accepted", "duplicate"}:
            raise AssertionError(f"the clients noticed: {load.outcomes()}")
        yield load


def remade_streams(directory: Path, times: int) -> Iterator[Load]:
    """Delete a stream through one instance, refill it, and go on through another."""
    with (
        _one_service(directory) as (redis, stale),
        LiveService(directory / "other", redis_url=redis.url) as other,
    ):
        with (load := Load([stale, other])).running():
            url, length = "/v1/streams/remade", 450
            for incarnation in range(times + 1):
                values = stepped(length + 450, seed=100 + incarnation)
                other.http.delete(url)
                other.http.post(f"{url}/points", json=body(values, 0, length)).raise_for_status()
                stale.http.post(f"{url}/points", json=body(values, length)).raise_for_status()
                length = len(values)
                load.check("remade", values, length)
        yield load


def full_memory(directory: Path, times: int) -> Iterator[Load]:
    """Put `maxmemory` under what Redis uses, see 503s, and lift it."""
    with _one_service(directory) as (redis, service):
        with (load := Load([service])).running():
            for _ in range(times):
                redis.call("CONFIG", "SET", "maxmemory", 1)
                load.wait_for_outcome("503", 8)
                service.http.get("/v1/streams").raise_for_status()  # reading goes on
                redis.call("CONFIG", "SET", "maxmemory", 0)
                load.wait_for_progress(50)
        yield load


def terminations(directory: Path, times: int) -> Iterator[Load]:
    """SIGTERM a service with its embedded server. Whatever it commits, it must also answer."""
    with LiveService(directory) as service:
        with (load := Load([service])).running():
            for _ in range(times):
                if status := service.stop():
                    raise AssertionError(f"the service ended with status {status}")
                service.start()
                load.wait_for_progress(50)
        if load.outcomes()["duplicate"]:
            raise AssertionError("a batch was committed and not answered")
        yield load


def cluster_node_kills(directory: Path, times: int) -> Iterator[Load]:
    """SIGKILL each node of a three-node cluster in turn, and start it again."""
    with _clustered_service(directory) as (cluster, service):
        with (load := Load([service])).running():
            for turn in range(times):
                node = cluster.nodes[turn % len(cluster.nodes)]
                node.kill()
                wait_until(lambda: not service.answers(), "the service to miss the node")
                node.start()
                wait_until(service.answers, "the service to recover")
                load.wait_for_progress(50)
        yield load


def reshardings(directory: Path, times: int) -> Iterator[Load]:
    """Move the partition of a busy stream from one node of a cluster to another."""
    with _clustered_service(directory) as (cluster, service):
        with (load := Load([service])).running():
            for _, client in zip(range(times), itertools.cycle(load.clients)):
                cluster.move(_a_key_of(client.stream))
                load.wait_for_progress(50)
        yield load


def cluster_failovers(directory: Path, times: int) -> Iterator[Load]:
    """SIGKILL the primary that holds a busy stream, and let the cluster promote its replica."""
    with _clustered_service(directory) as (cluster, service), ExitStack() as replicas:
        with (load := Load([service], may_lose_points=True)).running():
            for turn in range(times):
                primary, _ = cluster.owner_of(_a_key_of(load.clients[0].stream))
                replica = cluster.replica_of(primary, directory / f"replica-{turn}")
                cluster.nodes[cluster.nodes.index(primary)] = replicas.enter_context(replica)
                load.wait_for_outcome("503", after=primary.kill)
                load.wait_for_progress(300)
        yield load


def _a_key_of(stream: str) -> str:
    return _KEYS.heads(_KEYS.partition_of(stream))


def sentinel_failovers(directory: Path, times: int) -> Iterator[Load]:
    """SIGKILL the primary, and let Sentinel promote the replica. Clients resend what that loses."""
    with (
        topologies.sentinel_group(directory) as group,
        LiveService(directory, redis_url=group.url) as service,
    ):
        with (load := Load([service], may_lose_points=True)).running():
            for turn in range(times):
                if turn:
                    group.rejoin()
                load.wait_for_outcome("503", after=group.primary.kill)
                load.wait_for_progress(300)
        yield load


Fault = Callable[[Path, int], Iterator[Load]]
FAULTS: dict[Fault, int] = {
    worker_kills: 100,
    redis_kills: 10,
    lost_replies: 50,
    script_flushes: 50,
    racing_instances: 1000,
    killed_owners: 5,
    paused_owners: 5,
    cut_off_owners: 5,
    joining_instances: 5,
    remade_streams: 10,
    full_memory: 10,
    terminations: 5,
    cluster_node_kills: 3,
    reshardings: 8,
    cluster_failovers: 2,
    sentinel_failovers: 2,
}


class Report(NamedTuple):
    times: int
    points: int
    events: int
    incidents: int
    broken_connections: int
    unavailable: int
    duplicates: int
    lost_points: int
    longest_pause: float | None


def survive(fault: Fault, directory: Path, times: int) -> Report:
    """Inflict a fault so many times, and raise unless all is well."""
    with contextmanager(fault)(directory, times) as load:
        points, events, incidents = load.audit()
    outcomes = load.outcomes()
    if outcomes["lost points"] and not load.may_lose_points:
        raise AssertionError(f"{outcomes['lost points']} acknowledged points were lost")
    seen = [outcomes[name] for name in ("broken connection", "503", "duplicate", "lost points")]
    return Report(times, points, events, incidents, *seen, load.longest_pause)


def main() -> None:
    names = {fault.__name__: fault for fault in FAULTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=list(names))
    parser.add_argument("--times", type=int, help="how often to inflict each fault")
    options = parser.parse_args()
    measure.print_header(
        *("Fault", "Times", "Points checked", "Events checked", "Incidents checked"),
        *("Broken connections", "503s", "Batches with duplicates", "Acknowledged points lost"),
        "Ingest resumed within",
    )
    for fault in map(names.__getitem__, options.only):
        with tempfile.TemporaryDirectory(prefix="shiftwatch-faults-") as directory:
            report = survive(fault, Path(directory), options.times or FAULTS[fault])
        pause = f"{report.longest_pause:.1f} s" if report.longest_pause else ""
        measure.print_row([fault.__name__, *(f"{count:,}" for count in report[:-1]), pause])


if __name__ == "__main__":
    main()
