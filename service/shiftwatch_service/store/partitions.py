"""Who owns each partition, and loading one for its new owner."""

from collections.abc import Sequence
from typing import NamedTuple

from shiftwatch_service.store.database import Database, Script

_CLAIM, _WORKERS = Script("claim"), Script("workers")
_ITEMS_PER_READ = 4_000


class Version(NamedTuple):
    """What a commit must name. The epoch is new with each claim, `commits` with each try."""

    owner: str = ""
    epoch: str = ""
    commits: int = 0

    @classmethod
    def parse(cls, stored: bytes | None) -> "Version":
        """One that is missing or damaged has no owner."""
        match (stored or b"").decode(errors="replace").split(" "):
            case [owner, epoch, commits] if commits.isdecimal():
                return cls(owner, epoch, int(commits))
        return cls()

    def __str__(self) -> str:
        return f"{self.owner} {self.epoch} {self.commits}"


class StoredPartition(NamedTuple):
    heads: dict[bytes, bytes]
    old_heads: dict[bytes, bytes]
    log: list[bytes]


class PartitionStore:
    def __init__(self, database: Database) -> None:
        self._database, self._keys = database, database.keys

    async def renew_lease(self, worker: str, seconds: float) -> dict[str, float]:
        """Returns the seconds left of each lease that lasts. No seconds end this one's."""
        key, length = self._keys.shared("workers"), round(1000 * seconds)
        found = iter(await self._database.run(_WORKERS, [key], worker, length))
        return {name.decode(): left / 1000 for name, left in zip(found, found, strict=True)}

    async def versions(self, partitions: Sequence[int]) -> list[bytes]:
        found = await self._database.each([("GET", self._keys.owner(each)) for each in partitions])
        return [each or b"" for each in found]

    async def claim(self, partition: int, seen: bytes, version: Version) -> Version:
        """Replace the version that was seen. Returns the one that the partition then has."""
        key = self._keys.owner(partition)
        return Version.parse(await self._database.run(_CLAIM, [key], seen, str(version)))

    async def load(self, partition: int) -> StoredPartition:
        """This takes several calls. Should another worker claim it meanwhile, no commit follows."""
        keys, log = self._keys, list[bytes]()
        while True:
            command = ("LRANGE", keys.log(partition), len(log), len(log) + _ITEMS_PER_READ - 1)
            [entries] = await self._database.each([command])
            log += entries
            if len(entries) < _ITEMS_PER_READ:
                break
        heads = await self._read_hash(keys.heads(partition))
        return StoredPartition(heads, await self._read_hash(keys.old_heads(partition)), log)

    async def _read_hash(self, key: str) -> dict[bytes, bytes]:
        cursor, found = 0, dict[bytes, bytes]()
        while True:
            [(cursor, page)] = await self._database.each(
                [("HSCAN", key, cursor, "COUNT", _ITEMS_PER_READ)]
            )
            found |= page
            if cursor == 0:
                return found
