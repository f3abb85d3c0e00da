"""The names of the keys, and the partition that each stream belongs to."""

import zlib
from binascii import crc_hqx
from functools import cache
from itertools import count

_CLUSTER_SLOTS = 16_384


class Keys:
    """Keys of one partition share a hash tag, so that a script can use any of them.

    Attributes:
        is_spread: Whether the tags are chosen to lie evenly among a cluster's slots. In a store
            that format 1 or 2 made, they are the partitions' numbers. The first is 0 in both.
    """

    def __init__(self, prefix: str, partitions: int) -> None:
        self.prefix, self.partitions = prefix, partitions
        self.use_tags(is_spread=True)

    def use_tags(self, *, is_spread: bool) -> None:
        tags = _spread_tags(self.partitions) if is_spread else range(self.partitions)
        self.is_spread, self._starts = is_spread, [f"{self.prefix}:{{{tag}}}:" for tag in tags]

    def partition_of(self, name: str) -> int:
        return zlib.crc32(name.encode()) % self.partitions

    def within(self, partition: int, name: str) -> str:
        return self._starts[partition] + name

    def shared(self, name: str) -> str:
        """A key that belongs to no partition."""
        return f"{self.prefix}:{name}"

    def owner(self, partition: int) -> str:
        """The partition's version, which names its owner and changes with each commit."""
        return self.within(partition, "owner")

    def log(self, partition: int) -> str:
        """List of the blocks of points that are in no closed page yet."""
        return self.within(partition, "log")

    def heads(self, partition: int) -> str:
        """Hash from each stream's id to its head, as of its last closed page."""
        return self.within(partition, "streams")

    def old_heads(self, partition: int) -> str:
        """The same of the streams that are still as format 1 or 2 stored them."""
        return self.within(partition, "old-streams")

    def joins_due(self, partition: int) -> str:
        """Sorted set of the joins in which a row waits, scored by when that is due."""
        return self.within(partition, "waiting-joins")

    def join(self, partition: int, stream: str) -> str:
        """Hash of a join's definition and its waiting values."""
        return self.within(partition, f"join:{stream}")

    def workloads(self, partition: int) -> str:
        """Sorted set of the workloads' mergers, scored by about when each was written."""
        return self.within(partition, "workloads")

    def workload(self, partition: int, merger: str) -> str:
        """Hash of a merger's state, and the roster of its replicas and deploys."""
        return self.within(partition, merger)

    def intervals(self, partition: int, merger: str) -> str:
        """List of what each of a workload's replicas did in its last intervals."""
        return self.within(partition, f"intervals:{merger}")

    def catalog(self, partition: int) -> str:
        """Sorted set of each stream's id followed by its labels, for listing and search."""
        return self.within(partition, "catalog")

    def events(self, partition: int) -> str:
        """Redis Stream whose entries have the fields `stream` (an id) and `event` (JSON)."""
        return self.within(partition, "events")

    def excursions(self, partition: int) -> str:
        """Redis Stream like `events`, of the excursions that incidents have yet to take in."""
        return self.within(partition, "excursions")

    def event_index(self, partition: int) -> str:
        """Sorted set of a stream's id followed by an entry id, for each entry of `events`."""
        return self.within(partition, "event-index")

    def resend_queue(self, partition: int, sink: str) -> str:
        """Redis Stream of the dead letters that a sink is to be sent again."""
        return self.within(partition, f"resend:{sink}")

    def sweep_lease(self, partition: int) -> str:
        """Set while a worker has the job of expiring the partition's streams and events."""
        return self.within(partition, "sweep-lease")

    def incidents(self, name: str) -> str:
        """A key of the incidents' state, all of which is in the first partition."""
        return self.within(0, f"incidents:{name}")

    def state(self, partition: int, stream: str) -> str:
        """Hash of a stream's definition, checkpoint and last change."""
        return self.within(partition, f"state:{stream}")

    def points(self, partition: int, stream: str) -> str:
        """List of the pages that hold a stream's recent points."""
        return self.within(partition, f"points:{stream}")


@cache
def _spread_tags(partitions: int) -> list[str]:
    """A tag in each of so many equal ranges of slots, as a cluster gives its nodes equal ranges."""

    def range_of(tag: str) -> int:
        return crc_hqx(tag.encode(), 0) % _CLUSTER_SLOTS * partitions // _CLUSTER_SLOTS

    def tag_of(partition: int) -> str:
        wanted = (range_of("0") + partition) % partitions
        return next(tag for n in count() if range_of(tag := f"{partition}.{n}") == wanted)

    return ["0", *map(tag_of, range(1, partitions))]
