"""Which events each sink has yet to receive: a consumer group on every partition's event log.

An event that a sink has read stays pending until it is acknowledged or becomes a dead letter.
A pending event is due once its idle time reaches a fixed horizon, and setting that idle time to
`horizon - delay` makes it due after `delay`. That one rule gives a worker's lease, take-over when
the worker dies, and back-off after a failure, all on Redis's clock. No entry belongs to a
particular worker, so they all read as one consumer, and a dead one leaves nothing to clean up.

A sink reads from numbered queues. The first are the partitions' logs. After them comes, for each
partition, the sink's own queue of dead letters to send again, which follows the same rules.
The last is the log of notices about incidents, which a sink may read in place of the first.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from shiftwatch_service.config.labels import without_command_lines
from shiftwatch_service.store.checksums import is_intact
from shiftwatch_service.store.damage import set_aside
from shiftwatch_service.store.database import Call, Database, Script
from shiftwatch_service.store.dead_letters import LIFETIME_SECONDS, DeadLetters, entry_time
from shiftwatch_service.store.mutes import MuteStore
from shiftwatch_service.store.sink_filters import SinkFilters
from shiftwatch_service.store.sink_health import SinkHealth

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
    """An event on its way to a sink. `attempt` counts from 1.

    Of a notice that `is_damaged`, there is only the incident's id.
    """

    entry_id: str
    attempt: int
    event: dict[str, Any]
    is_damaged: bool = False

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
        self.health = SinkHealth(database)
        self.mutes = MuteStore(database)
        self.filters = SinkFilters(database)
        self.partitions = range(database.keys.partitions)
        self.notices = 2 * len(self.partitions)
        self._logs = [*self.partitions, self.notices]
        self.database = database
        self._keys = database.keys
        self.start_new_sinks_now()
        self._lapsed: set[str] = set()
        # A set of the sinks that were forgotten, for as long as their dead letters are kept.
        self._former_sinks = self._keys.shared("former-sinks")

    def start_new_sinks_now(self) -> None:
        self._started_ms = int(time.time() * 1000)

    def logs_for(self, send: str) -> list[int]:
        """The queues of a sink that is sent `events`, `incidents`, or `heartbeats`."""
        return {"events": list(self.partitions), "incidents": [self.notices]}.get(send, [])

    async def register(self, sinks: Iterable[str], send: str = "events") -> None:
        """Say that these sinks are configured, and are sent that. It holds for a day."""
        own = self.logs_for(send)
        for sink in sinks:
            # The mark goes first, or another worker could take the new groups for stale ones.
            async with self.database.session() as redis:
                await redis.set(self._mark(sink), 1, ex=_REGISTRATION_SECONDS)
            await self.database.run_each(_CLAIM, [self._claim_call(sink, log) for log in own])
            others = [log for log in self._logs if log not in own]
            await self._leave(sink, others, f"the sink is now sent {send}")

    async def forget_unconfigured(self) -> None:
        """Drop the sinks whose registration has lapsed. Their backlogs become dead letters.

        It takes two calls in a row, so that after a long outage instances can register again.
        """
        sinks = list(await self.backlogs())
        async with self.database.session() as redis:
            lapsed = {sink for sink in sinks if not await redis.exists(self._mark(sink))}
        for sink in lapsed & self._lapsed:
            await self._forget(sink)
        self._lapsed = lapsed

    async def known_sinks(self) -> set[str]:
        """The sinks that may have dead letters: those of any instance, and those removed lately."""
        (former,) = await self.database.each([("SMEMBERS", self._former_sinks)])
        return {*await self.backlogs(), *(sink.decode() for sink in former)}

    async def is_configured(self, sink: str) -> bool:
        """Whether some instance has had the sink within the last day."""
        [exists] = await self.database.each([("EXISTS", self._mark(sink))])
        return bool(exists)

    async def resent(self, sink: str) -> dict[int, int]:
        """The number of dead letters that wait to be sent again, for each queue that has any."""
        queues = [len(self.partitions) + partition for partition in self.partitions]
        lengths = await self.database.each([("XLEN", self._key(sink, queue)) for queue in queues])
        return {queue: length for queue, length in zip(queues, lengths, strict=True) if length}

    async def claim(
        self, sink: str, queue: int, *, count: int, lease: float, retries_first: bool = True
    ) -> list[PendingEvent]:
        """Take up to `count` new or due events, which nobody else gets for `lease` seconds."""
        call = self._claim_call(sink, queue, count, lease, retries_first)
        pending = []
        for entry, attempt, flat in await self.database.run(_CLAIM, call.keys, *call.args):
            entry_id, fields = entry.decode(), dict(zip(flat[::2], flat[1::2], strict=True))
            if is_intact(fields):
                pending.append(PendingEvent(entry_id, attempt, _decode_for_sink(fields[b"event"])))
            elif b"incident" in fields:
                stub = {"incident": {"id": fields[b"incident"].decode(errors="replace")}}
                pending.append(PendingEvent(entry_id, attempt, stub, is_damaged=True))
            else:
                data, key = fields.get(b"event", b""), self._key(sink, queue)
                await set_aside(self.database, key, entry, data, "event", "it fails its checksum")
                await self.acknowledge(sink, queue, [PendingEvent(entry_id, attempt, {})])
        return pending

    async def has_pending_before(self, sink: str, queue: int, item: PendingEvent) -> bool:
        log = self._key(sink, queue)
        async with self.database.session() as redis:
            return bool(await redis.xpending_range(log, sink, "-", f"({item.entry_id}", 1))

    async def acknowledge(self, sink: str, queue: int, pending: Sequence[PendingEvent]) -> None:
        """Record that the sink has these events, or does not want them."""
        async with self.database.session() as redis:
            if queue not in self._logs:
                await redis.xdel(self._key(sink, queue), *_ids(pending))
            await redis.xack(self._key(sink, queue), sink, *_ids(pending))

    async def postpone(
        self, sink: str, queue: int, pending: Sequence[PendingEvent], delay: float
    ) -> None:
        """Make these events due again in `delay` seconds."""
        log = self._key(sink, queue)
        async with self.database.session() as redis:
            await redis.xclaim(
                log, sink, _CONSUMER, 0, [*_ids(pending)], idle=_idle_ms(delay), justid=True
            )

    async def put_back(self, sink: str, queue: int, item: PendingEvent, delay: float) -> None:
        """As `postpone`, for one that was not attempted."""
        options = "IDLE", _idle_ms(delay), "RETRYCOUNT", item.attempt - 1
        claim = "XCLAIM", self._key(sink, queue), sink, _CONSUMER, 0, item.entry_id
        await self.database.each([(*claim, *options)])

    async def abandon(
        self, sink: str, queue: int, pending: Sequence[PendingEvent], reason: str
    ) -> None:
        """Stop trying these events, and keep them as dead letters."""
        await self._abandon(sink, queue, _ids(pending), reason)

    async def trim(self, log: int, before_id: str) -> None:
        """Drop a log's entries below `before_id`. Undelivered ones become dead letters first."""
        if before_id == "0-0":
            return
        for sink in await self._sinks_of(log):
            reason = "the event log was trimmed before delivery"
            await self._abandon_up_to(sink, log, f"({before_id}", reason)
        async with self.database.session() as redis:
            await redis.xtrim(self._key("", log), minid=before_id, approximate=False)

    async def trim_notices(self, keep: int) -> None:
        """Keep only the newest notices."""
        log = self._key("", self.notices)
        [length] = await self.database.each([("XLEN", log)])
        while length > keep:
            count = min(length - keep, _ENTRIES_PER_CALL)
            [entries] = await self.database.each([("XRANGE", log, "-", "+", "COUNT", count + 1)])
            await self.trim(self.notices, entries[-1][0].decode())
            length -= count

    async def backlogs(self) -> dict[str, Backlog]:
        """The backlog of every sink that the store knows, over all its logs."""
        calls = [Call([self._key("", log)]) for log in self._logs]
        backlogs: dict[str, Backlog] = {}
        for reply in await self.database.run_each(_BACKLOG, calls):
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
        if queue == self.notices:
            return self._keys.incidents("notices")
        resent, partition = divmod(queue, len(self.partitions))
        return self._keys.resend_queue(partition, sink) if resent else self._keys.events(partition)

    async def _abandon(self, sink: str, queue: int, entry_ids: Sequence[str], reason: str) -> None:
        partition, source = queue % len(self.partitions), self._key(sink, queue)
        resent = queue not in self._logs
        await self.dead_letters.add(sink, partition, source, entry_ids, reason, resent=resent)

    def _mark(self, sink: str) -> str:
        """A key that exists for as long as some instance has the sink in its configuration."""
        return self._keys.shared(f"sink:{sink}")

    async def _sinks_of(self, log: int) -> list[str]:
        reply = await self.database.run(_BACKLOG, [self._key("", log)])
        return [sink.decode() for sink, _, _ in reply]

    async def _forget(self, sink: str) -> None:
        async with self.database.session() as redis:
            await redis.sadd(self._former_sinks, sink)
            await redis.expire(self._former_sinks, LIFETIME_SECONDS)
        await self.filters.remove(sink)
        for queue in await self.resent(sink):
            await self._abandon_up_to(sink, queue, "+", "the sink is no longer configured")
        await self._leave(sink, self._logs, "the sink is no longer configured")

    async def _leave(self, sink: str, logs: Iterable[int], reason: str) -> None:
        """Stop a sink's reading of some logs. What it has not read becomes dead letters."""
        for log in logs:
            if sink in await self._sinks_of(log):
                await self._abandon_up_to(sink, log, "+", reason)
                async with self.database.session() as redis:
                    await redis.xgroup_destroy(self._key(sink, log), sink)

    async def _abandon_up_to(self, sink: str, queue: int, last_id: str, reason: str) -> None:
        keys = [self._key(sink, queue)]
        while entry_ids := await self.database.run(
            _UNDELIVERED, keys, sink, _CONSUMER, last_id, _ENTRIES_PER_CALL
        ):
            await self._abandon(sink, queue, entry_ids, reason)


def _decode_for_sink(stored: bytes) -> dict[str, Any]:
    """Events of format 1 may have command lines among their labels."""
    event: dict[str, Any] = orjson.loads(stored)
    return (
        event | {"labels": without_command_lines(event["labels"])} if "labels" in event else event
    )


def _ids(pending: Sequence[PendingEvent]) -> list[str]:
    return [item.entry_id for item in pending]


def _idle_ms(delay: float) -> int:
    return max(0, _HORIZON_MS - int(delay * 1000))
