"""Cutting a request between the owners of its partitions, and following those that move."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from shiftwatch_service.errors import Problem, unavailable
from shiftwatch_service.ingest.dispatch.forwarding import Forwarder
from shiftwatch_service.ingest.dispatch.ownership import LEASE_SECONDS, Ownership
from shiftwatch_service.ingest.dispatch.requests import MOVED, AnyRequest, Reply
from shiftwatch_service.ingest.owner.owner import Owner
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError

_PAUSE_SECONDS = 0.005  # for each attempt so far


class Dispatcher:
    def __init__(self, database: Database, owner: Owner, ownership: Ownership) -> None:
        self.forwarder = Forwarder(database, ownership, self._serve_forwarded)
        self._owner, self._ownership = owner, ownership
        self._patience = database.timeout + LEASE_SECONDS

    async def call(self, request: AnyRequest) -> Reply[Any]:
        """A failure is a refusal of the items that it concerns."""
        deadline, attempts = time.monotonic() + self._patience, 0
        reply = await self._attempt(request)
        while moved := reply.pop_refused(MOVED):
            if attempts > 1 and time.monotonic() > deadline:
                refusal = unavailable("the stream's partition keeps changing its owner")
                reply.refusals |= dict.fromkeys(moved, refusal)
                break
            await asyncio.sleep(attempts * _PAUSE_SECONDS)
            part, attempts = request.part(moved), attempts + 1
            for partition in set(part.partitions):
                self._ownership.owners.pop(partition, None)
            reply.take_in(await self._attempt(part), moved)
        return reply

    async def _attempt(self, request: AnyRequest) -> Reply[Any]:
        partitions = set(request.partitions)
        if partitions <= self._owner.held.keys():
            return await self._ask(self._ownership.name, request)
        owners = await self._owners_of(partitions)
        shares: dict[str | Problem, list[int]] = defaultdict(list)
        for at, partition in enumerate(request.partitions):
            shares[owners[partition]].append(at)
        if len(shares) == 1:
            return await self._ask(next(iter(shares)), request)
        # The others are asked first, so that they work while this one does.
        order = sorted(shares, key=lambda owner: owner == self._ownership.name)
        parts = await asyncio.gather(
            *(self._ask(each, request.part(shares[each])) for each in order)
        )
        reply: Reply[Any] = Reply()
        for owner, part in zip(order, parts, strict=True):
            reply.take_in(part, shares[owner])
        return reply

    async def _owners_of(self, partitions: set[int]) -> dict[int, str | Problem]:
        """Each one's owner, or why that cannot be told."""
        ownership, owners = self._ownership, dict[int, str | Problem]()
        for partition in partitions:
            if partition in self._owner.held:
                owners[partition] = ownership.name
            elif (other := ownership.owners.get(partition)) in ownership.live:
                owners[partition] = other
        if unknown := sorted(partitions - owners.keys()):
            owners |= zip(
                unknown, await asyncio.gather(*map(self._find_owner, unknown)), strict=True
            )
        return owners

    async def _find_owner(self, partition: int) -> str | Problem:
        try:
            return await self._ownership.find_owner(partition)
        except StoreError as error:
            return unavailable(str(error))

    async def _ask(self, owner: str | Problem, request: AnyRequest) -> Reply[Any]:
        try:
            if isinstance(owner, Problem):
                return _refuse(request.partitions, owner)
            if owner == self._ownership.name:
                return await self._owner.serve(request)
            return await self.forwarder.ask(owner, request)
        except StoreError as error:
            return _refuse(request.partitions, unavailable(str(error)))
        except Problem as problem:
            return _refuse(request.partitions, problem)

    async def _serve_forwarded(self, request: AnyRequest) -> Reply[Any]:
        """The sender may know before this worker does that it has been handed a partition."""
        if lacking := set(request.partitions) - self._owner.held.keys():
            await asyncio.gather(*map(self._find_owner, lacking))
        return await self._ask(self._ownership.name, request)


def _refuse(partitions: Sequence[int], problem: Problem) -> Reply[Any]:
    return Reply(refusals=dict.fromkeys(range(len(partitions)), problem))
