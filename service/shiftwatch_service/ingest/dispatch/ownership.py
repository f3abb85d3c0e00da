"""Which worker owns each partition.

A worker holds a lease, and a partition whose owner's lease has run out is free to claim. Leases
only tell when to claim. It is the partition's version that keeps a former owner from committing.
"""

import asyncio
import logging
import math
import secrets
import time
from collections import Counter, defaultdict
from contextlib import suppress

from shiftwatch_service.ingest.owner.owner import Owner
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import IncompatibleStoreError, StoreError
from shiftwatch_service.store.partitions import PartitionStore, Version

log = logging.getLogger(__name__)

# Ingest resumes within a lease, a tick and a load of the partition after its owner is killed.
LEASE_SECONDS, TICK_SECONDS = 2.5, 0.5
_OVERDUE_SECONDS = LEASE_SECONDS - 1.5 * TICK_SECONDS


class Ownership:
    """One worker's view.

    Attributes:
        live: The workers whose leases lasted at the latest renewal.
        owners: By partition, the other worker that was last seen to own it.
    """

    def __init__(self, database: Database, owner: Owner, least_workers: int) -> None:
        """`least_workers` will soon be there, so that this one need not load their shares."""
        self.name = secrets.token_hex(8)
        self.live: set[str] = set()
        self.owners: dict[int, str] = {}
        self._database, self._store = database, PartitionStore(database)
        self._owner, self._least_workers = owner, least_workers
        self._locks: dict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._renewed = self._patient_until = -math.inf
        self._is_leaving = False

    async def find_owner(self, partition: int) -> str:
        """Ask the store, and claim the partition if it is free or was handed to this worker."""
        async with self._locks[partition]:
            if partition in self._owner.held:
                return self.name
            [seen] = await self._store.versions([partition])
            owner = Version.parse(seen).owner
            if (
                owner and owner not in self.live
            ) or time.monotonic() - self._renewed > LEASE_SECONDS / 2:
                await self.renew_lease()
            if owner == self.name or owner not in self.live:
                owner = await self._claim(partition, seen)
            self._note_owner(partition, owner)
            return owner

    async def join(self) -> None:
        """A worker that has missed a renewal may be the one that this replaces, so wait for it."""
        leases = await self.renew_lease()
        while any(left < _OVERDUE_SECONDS for left in leases.values()):
            await asyncio.sleep(TICK_SECONDS / 5)
            leases = await self.renew_lease()
        await self.take_share()

    async def renew_lease(self) -> dict[str, float]:
        if self._is_leaving:
            raise StoreError("the service is stopping")
        started = time.monotonic()
        live = set(leases := await self._store.renew_lease(self.name, LEASE_SECONDS))
        if self.live and time.monotonic() - self._renewed > LEASE_SECONDS:
            # If Redis was away, then the others could not renew theirs either.
            self._patient_until = time.monotonic() + 2 * TICK_SECONDS
        self.live = live | self.live if time.monotonic() < self._patient_until else live
        self._renewed = started
        return leases

    async def keep_lease(self) -> None:
        """A worker that finds the store in a newer format leaves its partitions to that release."""
        while True:
            await asyncio.sleep(TICK_SECONDS)
            with suppress(StoreError):  # the store has logged it
                await self.renew_lease()

    async def keep_share(self) -> None:
        while True:
            await asyncio.sleep(TICK_SECONDS)
            with suppress(StoreError):
                await self.take_share()

    async def take_share(self) -> None:
        """Notice what was lost, claim free partitions, and hand one over if others have fewer."""
        held = dict(self._owner.held)
        try:
            await self._database.check_format()
        except IncompatibleStoreError:
            for partition in held.values():
                self._owner.lose(partition)
            raise
        numbers = range(self._database.keys.partitions)
        versions = list(map(Version.parse, await self._store.versions(numbers)))
        for number, partition in held.items():
            if versions[number].epoch != partition.version.epoch:
                self._owner.lose(partition)
        share = math.ceil(len(numbers) / max(len(self.live), self._least_workers))
        for number, (owner, _, _) in enumerate(versions):
            is_free = owner not in self.live
            if owner == self.name or (is_free and len(self._owner.held) < share):
                await self.find_owner(number)
            elif not (is_free or number in self._owner.held or self._locks[number].locked()):
                self._note_owner(number, owner)
        counts = Counter(each.owner for each in versions)
        if counts.keys() <= self.live and self._owner.held:
            poorest = min(self.live, key=lambda worker: (counts[worker], worker))
            if counts[self.name] > counts[poorest] + 1:
                await self._hand_over(max(self._owner.held), poorest)

    async def leave(self) -> None:
        """Let others claim this worker's partitions at once."""
        self._is_leaving = True
        for partition in list(self._owner.held.values()):
            self._owner.lose(partition)
        if self.live:
            with suppress(StoreError):
                await self._store.renew_lease(self.name, 0)

    def _note_owner(self, partition: int, owner: str) -> None:
        if owner == self.name:
            self.owners.pop(partition, None)
        elif self.owners.get(partition) != owner:
            self.owners[partition] = owner
            self._owner.forget(partition)

    async def _claim(self, partition: int, seen: bytes) -> str:
        if self._is_leaving:
            raise StoreError("the service is stopping")
        ours = Version(self.name, secrets.token_hex(4))
        if (version := await self._store.claim(partition, seen, ours)) == ours:
            await self._owner.take(partition, version, await self._store.load(partition))
            log.debug("Claimed a partition", extra={"partition": partition})
        return version.owner

    async def _hand_over(self, partition: int, successor: str) -> None:
        """If a commit gets in between, this worker claims it back and tries another time."""
        async with self._locks[partition]:
            if held := self._owner.held.get(partition):
                self._owner.lose(held)
                [seen] = await self._store.versions([partition])
                if Version.parse(seen).epoch == held.version.epoch:
                    version = await self._store.claim(partition, seen, Version(successor))
                    self._note_owner(partition, version.owner)
