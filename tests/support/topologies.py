"""A real three-node cluster, and a real primary and replica under Sentinel, on loopback."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import redis

from tests.support.servers import RedisServer, free_port, wait_until

SLOTS = 16384
MASTER_NAME = "shiftwatch"
_DURABLE = ("--appendonly", "yes", "--appendfsync", "always")
_QUICK_SYNC = ("--repl-diskless-sync-delay", 0)


class ClusterNode(RedisServer):
    def __init__(self, directory):
        self.bus_port = free_port()
        options = ["--cluster-enabled", "yes", "--cluster-port", self.bus_port]
        super().__init__(directory, *options, *_DURABLE, *_QUICK_SYNC)

    @property
    def id(self):
        return self.call("CLUSTER", "MYID")

    def meet(self, other):
        self.call("CLUSTER", "MEET", "127.0.0.1", other.port, other.bus_port)


@dataclass
class Cluster:
    url: str
    nodes: list[ClusterNode]

    @contextmanager
    def replica_of(self, primary, directory):
        """Add a node that takes over within seconds if `primary` dies."""
        with ClusterNode(directory) as replica:
            for node in self.nodes:
                replica.meet(node)
            wait_until(lambda: primary.id in replica.call("CLUSTER", "NODES"), "the nodes to meet")
            replica.call("CLUSTER", "REPLICATE", primary.id)
            wait_until(lambda: _replicates(replica), "the replica to sync")
            for node in [*self.nodes, replica]:
                wait_until(lambda n=node: b"slave " + primary.id in n.call("CLUSTER", "NODES"))
                node.call("CONFIG", "SET", "cluster-node-timeout", 2000)
            yield replica

    def owner_of(self, key):
        slot = self.nodes[0].call("CLUSTER", "KEYSLOT", key)
        return next(n for n in self.nodes if n.call("CLUSTER", "COUNTKEYSINSLOT", slot)), slot

    def move(self, key):
        """Move the slot of a key to the next node, one key at a time, as resharding does."""
        source, slot = self.owner_of(key)
        target = self.nodes[(self.nodes.index(source) + 1) % len(self.nodes)]
        target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", source.id)
        source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", target.id)
        while keys := source.call("CLUSTER", "GETKEYSINSLOT", slot, 1):
            source.call("MIGRATE", "127.0.0.1", target.port, keys[0], 0, 60_000)
        for node in dict.fromkeys([target, source, *self.nodes]):
            node.call("CLUSTER", "SETSLOT", slot, "NODE", target.id)


@contextmanager
def cluster(directory, size=3):
    with ExitStack() as stack:
        nodes = [stack.enter_context(ClusterNode(directory / f"node-{n}")) for n in range(size)]
        for number, node in enumerate(nodes):
            first, last = number * SLOTS // size, (number + 1) * SLOTS // size - 1
            node.call("CLUSTER", "ADDSLOTSRANGE", first, last)
            node.call("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        for node in nodes[1:]:
            nodes[0].meet(node)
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
            stack.enter_context(RedisServer(directory / name, *_QUICK_SYNC))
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
        return client.info("replication").get("master_link_status") == "up"


def _knows_the_group(sentinel):
    with sentinel.client() as client:
        try:
            master = client.sentinel_master(MASTER_NAME)
        except redis.RedisError:
            return False
        return master["num-other-sentinels"] == 2 and master["num-slaves"] == 1
