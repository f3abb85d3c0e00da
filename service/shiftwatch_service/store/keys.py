"""The names of the keys, and the partition that each stream belongs to."""

import zlib
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Keys:
    """Keys of one partition share a hash tag, so that a script can use any of them."""

    prefix: str
    partitions: int

    def partition_of(self, name: str) -> int:
        return zlib.crc32(name.encode()) % self.partitions

    def within(self, partition: int, name: str) -> str:
        return f"{self.prefix}:{{{partition}}}:{name}"

    def shared(self, name: str) -> str:
        """A key that belongs to no partition."""
        return f"{self.prefix}:{name}"

    def heads(self, partition: int) -> str:
        """Hash from each stream's id to its entry: any open page, and then its head."""
        return self.within(partition, "heads")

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
