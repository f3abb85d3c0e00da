"""Carry events from the outbox to one sink, backing off while it fails."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice

from shiftwatch_service.delivery.config import SinkConfig
from shiftwatch_service.delivery.sink import DeliveryError, Sink, Trouble
from shiftwatch_service.problems import Problem
from shiftwatch_service.store.outbox import Outbox, Parcel
from shiftwatch_service.telemetry import metrics

log = logging.getLogger(__name__)

# How often to look for what no `wake` announces: events left behind by a worker that died.
_SWEEP_SECONDS = 2
# A rejection is rarely put right by waiting, but a receiver may be in mid-deployment.
_ATTEMPTS_IF_REJECTED = 10
_ACKNOWLEDGE_RETRY_SECONDS = 0.25


def backoff(config: SinkConfig, failures: int) -> float:
    """Seconds to wait: doubling up to the limit, with jitter so that workers drift apart."""
    doubled = config.min_backoff.total_seconds() * 2.0 ** min(failures - 1, 64)
    return min(doubled, config.max_backoff.total_seconds()) * random.uniform(0.75, 1)


class Courier:
    """One sink's deliveries in one worker. The outbox shares them out among workers.

    It works in rounds, of one request for each of a few partitions. While the sink is failing, a
    round is a single request and a pause follows it, so a dead sink costs the same whatever its
    backlog.
    """

    def __init__(self, config: SinkConfig, sink: Sink, outbox: Outbox) -> None:
        self._config = config
        self._name = config.name
        self._sink = sink
        self._outbox = outbox
        # Long enough for the request, and as long again to record how it went.
        self._lease = 2 * config.timeout.total_seconds()
        self._to_visit: dict[int, None] = {}  # an ordered set of partitions
        self._woken = asyncio.Event()
        self._in_round = asyncio.Lock()
        self._next_sweep = 0.0
        self._failed_rounds = 0
        self._outage: DeliveryError | None = None
        self._paused_until = 0.0

    def wake(self, partition: int) -> None:
        """Have a look at a partition soon."""
        self._to_visit[partition] = None
        self._woken.set()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(max(0, self._paused_until - time.monotonic()))
            partitions = await self._next_partitions()
            async with self._in_round:
                await asyncio.gather(*(self._visit(p, self._failed_rounds) for p in partitions))

    async def finish(self) -> None:
        """Wait for the requests under way, so that a restart need not repeat them. Send no more."""
        await self._in_round.acquire()

    async def _next_partitions(self) -> list[int]:
        if not self._to_visit:
            self._woken.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(self._next_sweep - time.monotonic()):
                    await self._woken.wait()
        if time.monotonic() >= self._next_sweep:
            self._next_sweep = time.monotonic() + _SWEEP_SECONDS
            self._to_visit |= dict.fromkeys(self._outbox.partitions)
        width = 1 if self._failed_rounds else self._config.concurrency
        partitions = list(islice(self._to_visit, width))
        for partition in partitions:
            del self._to_visit[partition]
        return partitions

    async def _visit(self, partition: int, failed_rounds: int) -> None:
        # If the store is unavailable, it has logged why, and the next sweep comes back here.
        with suppress(Problem):
            parcels = await self._outbox.claim(
                self._name,
                partition,
                count=self._sink.batch_size,
                lease=self._lease,
                # Alternate, or one event that crashes the receiver would pass for an outage.
                retries_first=failed_rounds % 2 == 0,
            )
            if parcels:
                self.wake(partition)
            if parcels := await self._worth_sending(partition, parcels):
                await self._send(partition, parcels, failed_rounds)

    async def _worth_sending(self, partition: int, parcels: list[Parcel]) -> list[Parcel]:
        """Settle the events that need no request, and return the others."""
        parcels, unwanted = _split(parcels, lambda each: self._config.filter.accepts(each.event))
        if unwanted:
            await self._outbox.acknowledge(self._name, partition, unwanted)
            metrics.SINK_FILTERED.labels(self._name).inc(len(unwanted))
        if self._outage:
            return await self._abandon_hopeless(partition, parcels, self._outage)
        return parcels

    async def _send(self, partition: int, parcels: list[Parcel], failed_rounds: int) -> None:
        lease_ends = time.monotonic() + self._lease
        try:
            await self._sink.send(parcels)
        except DeliveryError as error:
            if error.trouble is Trouble.REJECTED:
                self._note_recovery()
            else:
                self._note_outage(error, failed_rounds + 1)
            if parcels := await self._abandon_hopeless(partition, parcels, error):
                await self._retry_later(partition, parcels, error)
        else:
            self._note_recovery()
            for parcel in parcels:
                metrics.SINK_DELAY.labels(self._name).observe(max(0, _age(parcel)))
            metrics.SINK_DELIVERED.labels(self._name).inc(len(parcels))
            await self._acknowledge(partition, parcels, lease_ends)

    def _note_outage(self, error: DeliveryError, failed_rounds: int) -> None:
        self._outage = error
        self._failed_rounds = failed_rounds
        pause = max(backoff(self._config, failed_rounds), error.retry_after)
        self._paused_until = max(self._paused_until, time.monotonic() + pause)
        if error.trouble is Trouble.GONE:
            log.error("A sink is gone, and is off until a restart", extra={"sink": self._name})

    def _note_recovery(self) -> None:
        if self._outage and self._outage.trouble is not Trouble.GONE:
            log.info("A sink answers again", extra={"sink": self._name})
            self._outage = None
            self._failed_rounds = 0

    async def _abandon_hopeless(
        self, partition: int, parcels: list[Parcel], error: DeliveryError
    ) -> list[Parcel]:
        """Make dead letters of the events that have had their chance, and return the others."""

        def is_hopeless(parcel: Parcel) -> bool:
            return (
                error.trouble is Trouble.GONE
                or (error.trouble is Trouble.REJECTED and parcel.attempt >= _ATTEMPTS_IF_REJECTED)
                or _age(parcel) >= self._config.give_up_after.total_seconds()
            )

        hopeless, others = _split(parcels, is_hopeless)
        if hopeless:
            await self._outbox.abandon(self._name, partition, hopeless, str(error))
        return others

    async def _retry_later(
        self, partition: int, parcels: list[Parcel], error: DeliveryError
    ) -> None:
        attempts = min(parcel.attempt for parcel in parcels)
        delay = max(backoff(self._config, attempts), error.retry_after)
        await self._outbox.postpone(self._name, partition, parcels, delay)
        # Timers have a resolution of a millisecond, and must not fire before the events are due.
        asyncio.get_running_loop().call_later(delay + 0.002, self.wake, partition)

    async def _acknowledge(self, partition: int, parcels: list[Parcel], lease_ends: float) -> None:
        """Keep trying while the lease lasts, as the events will be sent again otherwise."""
        while True:
            try:
                return await self._outbox.acknowledge(self._name, partition, parcels)
            except Problem:
                if time.monotonic() >= lease_ends:
                    raise
            await asyncio.sleep(_ACKNOWLEDGE_RETRY_SECONDS)


def _age(parcel: Parcel) -> float:
    return time.time() - parcel.stored_at


def _split(
    parcels: Sequence[Parcel], test: Callable[[Parcel], bool]
) -> tuple[list[Parcel], list[Parcel]]:
    """Those that pass the test, and those that fail it."""
    passed: list[Parcel] = []
    failed: list[Parcel] = []
    for parcel in parcels:
        (passed if test(parcel) else failed).append(parcel)
    return passed, failed
