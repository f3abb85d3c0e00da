"""A real three-node cluster, and a real primary and replica under Sentinel, on loopback."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import redis

from tests.support.servers import RedisServer, free_port, wait_until

SLOTS = 16384
MASTER_NAME = "shiftwatch"
_DURABLE = ("--appendonly", "yes", "--appendfsync", "always")


@dataclass
class Cluster:
    url: str
    nodes: list[RedisServer]


@contextmanager
def cluster(directory, size=3):
    with ExitStack() as stack:
        nodes, bus_ports = [], [free_port() for _ in range(size)]
        for number, bus_port in enumerate(bus_ports):
            options = [
                "--cluster-enabled",
                "yes",
                "--cluster-port",
                bus_port,
                *_DURABLE,
            ]
            node = stack.enter_context(RedisServer(directory / f"node-{number}", *options))
            first, last = number * SLOTS // size, (number + 1) * SLOTS // size - 1
            node.call("CLUSTER", "ADDSLOTSRANGE", first, last)
            node.call("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
            nodes.append(node)
        for node, bus_port in zip(nodes[1:], bus_ports[1:], strict=True):
            nodes[0].call("CLUSTER", "MEET", "127.0.0.1", node.port, bus_port)
        wait_until(
            lambda: all(b"cluster_state:ok" in node.call("CLUSTER", "INFO") for node in nodes),
            "the cluster to form",
        )
        hosts = ",".join(f"127.0.0.1:{node.port}" for node in nodes)
        yield Cluster(f"redis+cluster://{hosts}", nodes)


@dataclass
class SentinelGroup:
    url: str
    primary: RedisServer
    replica: RedisServer
    sentinels: list[RedisServer]

    def rejoin(self):
        """After a failover, start the old primary again as the replica."""
        self.primary, self.replica = self.replica, self.primary
        self.replica.start()
        self.replica.call("REPLICAOF", "127.0.0.1", self.primary.port)
        wait_until(lambda: _replicates(self.replica), "the replica to sync")


@contextmanager
def sentinel_group(directory):
    with ExitStack() as stack:
        primary, replica = (
            stack.enter_context(RedisServer(directory / name, "--repl-diskless-sync-delay", 0))
            for name in ("first", "second")
        )
        replica.call("REPLICAOF", "127.0.0.1", primary.port)
        wait_until(lambda: _replicates(replica), "the replica to sync")
        sentinels = [
            stack.enter_context(_sentinel(directory / f"sentinel-{number}", primary))
            for number in range(3)
        ]
        wait_until(lambda: all(map(_knows_the_group, sentinels)), "the sentinels to meet")
        hosts = ",".join(f"127.0.0.1:{sentinel.port}" for sentinel in sentinels)
        yield SentinelGroup(f"redis+sentinel://{hosts}/{MASTER_NAME}", primary, replica, sentinels)


def _sentinel(directory, primary):
    directory.mkdir(parents=True)
    config = directory / "sentinel.conf"
    config.write_text(
        f"sentinel monitor {MASTER_NAME} 127.0.0.1 {primary.port} 2\n"
        f"sentinel down-after-milliseconds {MASTER_NAME} 1500\n"
        f"sentinel failover-timeout {MASTER_NAME} 4000\n"
    )
    return RedisServer(directory, "--sentinel", config_file=config)


def _replicates(replica):
    with replica.client() as client:
        return client.info("replication")["master_link_status"] == "up"


def _knows_the_group(sentinel):
    with sentinel.client() as client:
        try:
            master = client.sentinel_master(MASTER_NAME)
        except redis.RedisError:
            return False
        return master["num-other-sentinels"] == 2 and master["num-slaves"] == 1
