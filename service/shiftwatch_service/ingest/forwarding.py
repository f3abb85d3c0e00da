"""Handing each batch to the one worker of an instance that keeps its stream.

Senders spread their requests over connections, and so over workers. Without this every worker would
hold every detector, and replay the points that the others took. Correctness does not rest on it: a
batch that its worker does not answer for is committed here.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple, cast
from zlib import crc32

from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Batch, Outcome, Receipt
from shiftwatch_service.ingest.channel import BROKEN, Channel
from shiftwatch_service.ingest.ingestor import Ingestor

log = logging.getLogger(__name__)

_MOST_IDLE_CHANNELS = 32  # to each other worker


class Siblings(NamedTuple):
    """The workers of an instance: where their sockets are, how many, and which this one is."""

    directory: Path
    workers: int
    own: int


class Forwarder:
    """Ingests as `Ingestor` does. The batches must have their own times, as one may be sent twice.

    Args:
        timeout: The seconds to wait for another worker, and then to go without it.
    """

    def __init__(self, ingestor: Ingestor, siblings: Siblings | None, timeout: float) -> None:
        self._ingestor, self._siblings, self._timeout = ingestor, siblings, timeout
        workers = siblings.workers if siblings else 0
        self._idle: list[list[Channel]] = [[] for _ in range(workers)]
        self._avoided_until = [0.0] * workers
        self._answering: set[asyncio.Task[None]] = set()
        self.count_late = ingestor.count_late

    async def ingest(
        self, batches: Sequence[Batch], *, protocol: str, replayed: bool = False
    ) -> list[Outcome]:
        if self._siblings is None:
            return await self._ingestor.ingest(batches, protocol=protocol, replayed=replayed)
        workers = self._siblings.workers
        owners = [crc32(batch.stream.encode()) % workers for batch in batches]
        shares: dict[int, list[Batch]] = {
            owner: [] for owner in sorted({*owners}, key=self._is_own)
        }
        for owner, batch in zip(owners, batches, strict=True):
            shares[owner].append(batch)
        calls = [self._ingest_at(*share, protocol, replayed) for share in shares.items()]
        results = await asyncio.gather(*calls, return_exceptions=True)
        outcomes = {}
        for owner, result in zip(shares, results, strict=True):
            if isinstance(result, BaseException):
                raise result
            outcomes[owner] = iter(result)
        return [next(outcomes[owner]) for owner in owners]

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        """Take other workers' batches for the length of the block."""
        if self._siblings is None:
            yield
            return
        server = None
        try:
            server = await asyncio.start_unix_server(self._accept, self._path(self._siblings.own))
        except OSError as error:
            log.warning("Each worker will keep every stream", extra={"error": str(error)})
        try:
            yield
        finally:
            if server:
                server.close()
            for channel in (each for idle in self._idle for each in idle):
                channel.close()
            while self._answering:
                for task in self._answering:
                    task.cancel()
                await asyncio.wait(self._answering, timeout=1)

    def _is_own(self, worker: int) -> bool:
        return worker == cast(Siblings, self._siblings).own

    def _path(self, worker: int) -> str:
        return str(cast(Siblings, self._siblings).directory / str(worker))

    async def _ingest_at(
        self, worker: int, batches: list[Batch], protocol: str, replayed: bool
    ) -> list[Outcome]:
        if not self._is_own(worker) and time.monotonic() > self._avoided_until[worker]:
            try:
                async with asyncio.timeout(self._timeout):
                    return await self._ask(worker, batches, protocol, replayed)
            except TimeoutError:
                log.warning("A worker did not answer another", extra={"worker": worker})
                self._avoided_until[worker] = time.monotonic() + self._timeout
            except BROKEN:  # it is starting or has ended
                while self._idle[worker]:
                    self._idle[worker].pop().close()
        return await self._ingestor.ingest(batches, protocol=protocol, replayed=replayed)

    async def _ask(
        self, worker: int, batches: list[Batch], protocol: str, replayed: bool
    ) -> list[Outcome]:
        """Templates are large and seldom change, so only those that the other lacks are sent."""
        idle = self._idle[worker]
        channel = (
            idle.pop() if idle else Channel(*await asyncio.open_unix_connection(self._path(worker)))
        )
        try:
            await channel.send((protocol, replayed, list(map(_without_template, batches))))
            lacking, reply = await channel.receive()
            if lacking:
                await channel.send([batches[at].template for at in lacking])
                _, reply = await channel.receive()
        except BaseException:
            channel.close()
            raise
        if len(idle) < _MOST_IDLE_CHANNELS:
            idle.append(channel)
        else:
            channel.close()
        if isinstance(reply, Problem):
            raise reply
        return [Receipt(b"", *each) if type(each) is tuple else each for each in reply]

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._answering.add(task := asyncio.create_task(self._answer_all(Channel(reader, writer))))
        task.add_done_callback(self._answering.discard)

    async def _answer_all(self, channel: Channel) -> None:
        try:
            with suppress(*BROKEN):
                while True:
                    await self._answer(channel)
        finally:
            channel.close()

    async def _answer(self, channel: Channel) -> None:
        protocol, replayed, sent = await channel.receive()
        templates = self._ingestor.templates([each[0] for each in sent])
        batches: list[Batch] = []
        lacking = []
        for (stream, rows, digest, dim, starts), template in zip(sent, templates, strict=True):
            if template is None or template.digest != digest:
                lacking.append(len(batches))
            batches.append(Batch(stream, rows, template, dim, None, True, starts))
        if lacking:
            await channel.send((lacking, None))
            for at, template in zip(lacking, await channel.receive(), strict=True):
                batches[at].template = template
        try:
            outcomes = await self._ingestor.ingest(batches, protocol=protocol, replayed=replayed)
        except Problem as problem:
            await channel.send(((), problem))
        else:
            await channel.send(((), list(map(_without_rows, outcomes))))


def _without_template(batch: Batch) -> tuple[object, ...]:
    digest = batch.template and batch.template.digest
    return batch.stream, batch.rows, digest, batch.dim, batch.starts


def _without_rows(outcome: Outcome) -> tuple[object, ...] | Problem:
    """A tuple is pickled in a fifth of the time of a `Receipt`."""
    if isinstance(outcome, Problem):
        return outcome
    return (
        *(outcome.accepted, outcome.missing, outcome.next_offset, outcome.last_time),
        *(outcome.duplicates, outcome.skipped, outcome.events, outcome.created),
    )
