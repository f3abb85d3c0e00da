"""Which events each sink has yet to receive: a consumer group on every partition's event log.

An event that a sink has read stays pending until it is acknowledged or becomes a dead letter.
A pending event is due once its idle time reaches a fixed horizon, and setting that idle time to
`horizon - delay` makes it due after `delay`. That one rule gives a worker's lease, take-over when
the worker dies, and back-off after a failure, all on Redis's clock. No entry belongs to a
particular worker, so they all read as one consumer, and a dead one leaves nothing to clean up.

A sink reads from numbered queues. The first are the partitions' logs. After them comes, for each
partition, the sink's own queue of dead letters to send again, which follows the same rules.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from shiftwatch_service.config.labels import without_command_lines
from shiftwatch_service.store.database import Call, Database, Script
from shiftwatch_service.store.dead_letters import LIFETIME_SECONDS, DeadLetters, entry_time

_CLAIM = Script("outbox_claim")
_UNDELIVERED = Script("outbox_undelivered")
_BACKLOG = Script("outbox_backlog")

_CONSUMER = "workers"
# Part of the stored format: pending entries' idle times are relative to it.
_HORIZON_MS = 2 * 3600 * 1000
_ENTRIES_PER_CALL = 200
_REGISTRATION_SECONDS = 24 * 3600


@dataclass(frozen=True, slots=True)
class PendingEvent:
    """An event on its way to a sink. `attempt` counts from 1."""

    entry_id: str
    attempt: int
    event: dict[str, Any]

    @property
    def stored_at(self) -> float:
        return entry_time(self.entry_id)


@dataclass(slots=True)
class Backlog:
    """The events that a sink has yet to receive, and when the oldest was stored."""

    events: int = 0
    oldest: float | None = None


class Outbox:
    """A sink that is new to the store gets the events stored since this object was made."""

    def __init__(self, database: Database) -> None:
        self.dead_letters = DeadLetters(database)
        self.partitions = range(database.keys.partitions)
        self._database = database
        self._keys = database.keys
        self._started_ms = int(time.time() * 1000)
        self._lapsed: set[str] = set()
        # A set of the sinks that were forgotten, for as long as their dead letters are kept.
        self._former_sinks = self._keys.shared("former-sinks")

    async def register(self, sinks: Iterable[str]) -> None:
        """Say that these sinks are configured. That holds for a day."""
        for sink in sinks:
            # The mark goes first, or another worker could take the new groups for stale ones.
            async with self._database.session() as redis:
                await redis.set(self._mark(sink), 1, ex=_REGISTRATION_SECONDS)
            calls = [self._claim_call(sink, partition) for partition in self.partitions]
            await self._database.run_each(_CLAIM, calls)

    async def forget_unconfigured(self) -> None:
        """Drop the sinks whose registration has lapsed. Their backlogs become dead letters.

        It takes two calls in a row, so that after a long outage instances can register again.
        """
        sinks = list(await self.backlogs())
        async with self._database.session() as redis:
            lapsed = {sink for sink in sinks if not await redis.exists(self._mark(sink))}
        for sink in lapsed & self._lapsed:
            await self._forget(sink)
        self._lapsed = lapsed

    async def known_sinks(self) -> set[str]:
        """The sinks that may have dead letters: those of any instance, and those removed lately."""
        (former,) = await self._database.each([("SMEMBERS", self._former_sinks)])
        return {*await self.backlogs(), *(sink.decode() for sink in former)}

    async def is_configured(self, sink: str) -> bool:
        """Whether some instance has had the sink within the last day."""
        [exists] = await self._database.each([("EXISTS", self._mark(sink))])
        return bool(exists)

    async def resent(self, sink: str) -> dict[int, int]:
        """The number of dead letters that wait to be sent again, for each queue that has any."""
        queues = [len(self.partitions) + partition for partition in self.partitions]
        lengths = await self._database.each([("XLEN", self._key(sink, queue)) for queue in queues])
        return {queue: length for queue, length in zip(queues, lengths, strict=True) if length}

    async def claim(
        self, sink: str, queue: int, *, count: int, lease: float, retries_first: bool = True
    ) -> list[PendingEvent]:
        """Take up to `count` new or due events, which nobody else gets for `lease` seconds."""
        call = self._claim_call(sink, queue, count, lease, retries_first)
        return [
            PendingEvent(entry_id.decode(), attempt, _decode_for_sink(event))
            for entry_id, attempt, event in await self._database.run(_CLAIM, call.keys, *call.args)
        ]

    async def acknowledge(self, sink: str, queue: int, pending: Sequence[PendingEvent]) -> None:
        """Record that the sink has these events, or does not want them."""
        async with self._database.session() as redis:
            if queue not in self.partitions:
                await redis.xdel(self._key(sink, queue), *_ids(pending))
            await redis.xack(self._key(sink, queue), sink, *_ids(pending))

    async def postpone(
        self, sink: str, queue: int, pending: Sequence[PendingEvent], delay: float
    ) -> None:
        """Make these events due again in `delay` seconds."""
        log = self._key(sink, queue)
        async with self._database.session() as redis:
            await redis.xclaim(
                log, sink, _CONSUMER, 0, [*_ids(pending)], idle=_idle_ms(delay), justid=True
            )

    async def abandon(
        self, sink: str, queue: int, pending: Sequence[PendingEvent], reason: str
    ) -> None:
        """Stop trying these events, and keep them as dead letters."""
        await self._abandon(sink, queue, _ids(pending), reason)

    async def trim(self, partition: int, before_id: str) -> None:
        """Drop the log's entries below `before_id`. Undelivered ones become dead letters first."""
        log = self._keys.events(partition)
        if before_id == "0-0":
            return
        for sink in await self._sinks_of(partition):
            reason = "the event log was trimmed before delivery"
            await self._abandon_up_to(sink, partition, f"({before_id}", reason)
        async with self._database.session() as redis:
            await redis.xtrim(log, minid=before_id, approximate=False)

    async def backlogs(self) -> dict[str, Backlog]:
        """The backlog of every sink that the store knows, over all partitions."""
        calls = [Call([self._keys.events(partition)]) for partition in self.partitions]
        backlogs: dict[str, Backlog] = {}
        for reply in await self._database.run_each(_BACKLOG, calls):
            for sink, events, oldest_id in reply:
                backlog = backlogs.setdefault(sink.decode(), Backlog())
                backlog.events += events
                if oldest_id:
                    stored_at = entry_time(oldest_id.decode())
                    backlog.oldest = min(stored_at, backlog.oldest or stored_at)
        return backlogs

    def _claim_call(
        self,
        sink: str,
        queue: int,
        count: int = 0,
        lease: float = 0,
        retries_first: bool = True,
    ) -> Call:
        how = [count, _HORIZON_MS, _idle_ms(lease), int(retries_first), self._started_ms]
        return Call([self._key(sink, queue)], [sink, _CONSUMER, *how])

    def _key(self, sink: str, queue: int) -> str:
        resent, partition = divmod(queue, len(self.partitions))
        return self._keys.resend_queue(partition, sink) if resent else self._keys.events(partition)

    async def _abandon(self, sink: str, queue: int, entry_ids: Sequence[str], reason: str) -> None:
        resent, partition = divmod(queue, len(self.partitions))
        await self.dead_letters.add(sink, partition, entry_ids, reason, resent=bool(resent))

    def _mark(self, sink: str) -> str:
        """A key that exists for as long as some instance has the sink in its configuration."""
        return self._keys.shared(f"sink:{sink}")

    async def _sinks_of(self, partition: int) -> list[str]:
        reply = await self._database.run(_BACKLOG, [self._keys.events(partition)])
        return [sink.decode() for sink, _, _ in reply]

    async def _forget(self, sink: str) -> None:
        async with self._database.session() as redis:
            await redis.sadd(self._former_sinks, sink)
            await redis.expire(self._former_sinks, LIFETIME_SECONDS)
        for queue in await self.resent(sink):
            await self._abandon_up_to(sink, queue, "+", "the sink is no longer configured")
        for partition in self.partitions:
            if sink in await self._sinks_of(partition):
                await self._abandon_up_to(sink, partition, "+", "the sink is no longer configured")
                async with self._database.session() as redis:
                    await redis.xgroup_destroy(self._keys.events(partition), sink)

    async def _abandon_up_to(self, sink: str, queue: int, last_id: str, reason: str) -> None:
        keys = [self._key(sink, queue)]
        while entry_ids := await self._database.run(
            _UNDELIVERED, keys, sink, _CONSUMER, last_id, _ENTRIES_PER_CALL
        ):
            await self._abandon(sink, queue, entry_ids, reason)


def _decode_for_sink(stored: bytes) -> dict[str, Any]:
    """Events that release 0.1.0 stored may have command lines among their labels."""
    event: dict[str, Any] = orjson.loads(stored)
    return event | {"labels": without_command_lines(event["labels"])}


def _ids(pending: Sequence[PendingEvent]) -> list[str]:
    return [item.entry_id for item in pending]


def _idle_ms(delay: float) -> int:
    return max(0, _HORIZON_MS - int(delay * 1000))
