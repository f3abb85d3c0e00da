"""The entrance to the ingest path."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import UNAVAILABLE, Problem, unavailable
from shiftwatch_service.ingest.batches import Batch, Configuration, Outcome, Receipt, Template
from shiftwatch_service.ingest.dispatch.dispatcher import Dispatcher
from shiftwatch_service.ingest.dispatch.ownership import Ownership
from shiftwatch_service.ingest.dispatch.requests import (
    NEEDS_TEMPLATE,
    Feeding,
    Learnt,
    Merge,
    Reply,
    Teach,
    Write,
)
from shiftwatch_service.ingest.owner.owner import Owner
from shiftwatch_service.ingest.owner.writer import Merger
from shiftwatch_service.ingest.selection.admission import check_labels, settings_from
from shiftwatch_service.ingest.signals.owner import SignalOwner
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.ingest.totals import record_totals
from shiftwatch_service.ingest.upkeep.eviction import Evictor
from shiftwatch_service.ingest.upkeep.housekeeper import Housekeeper
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.telemetry.background import background

_STREAMS_PER_ROUND = 2_048  # Prometheus sends up to 2,000 at once
_LONGEST_START_SECONDS = 60  # after this, requests open the detectors that are left
_LAST_ANSWERS_SECONDS = 1


class Ingestor:
    """Takes batches to their streams' owners, and is one of those while it is `running`.

    Args:
        on_events: Called with a partition after events were committed to its log.
    """

    def __init__(
        self,
        database: Database,
        merger: Merger,
        settings: ServiceSettings,
        on_events: Callable[[int], None] = lambda partition: None,
    ) -> None:
        self._database, self._on_events = database, on_events
        self.owner = Owner(
            database,
            merger,
            lambda wanted: evictor.make_room(wanted),
            lambda request: self.signals.serve(request),
            settings,
        )
        self.signals: SignalOwner = SignalOwner(database, self.owner, self._write_signals, settings)
        self._ownership = Ownership(database, self.owner, settings.workers)
        self._dispatcher = Dispatcher(database, self.owner, self._ownership)
        self._housekeeper = Housekeeper(self.owner, settings.sweep_interval.total_seconds())
        self.streams = Streams(database, self._dispatcher)
        evictor = Evictor(self.streams, settings)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """It first loads its share of the free partitions, unless Redis is down."""
        ownership, housekeeper = self._ownership, self._housekeeper
        forwarder = self._dispatcher.forwarder
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.owner.close)
            stack.push_async_callback(forwarder.finish, _LAST_ANSWERS_SECONDS)
            stack.push_async_callback(ownership.leave)
            await stack.enter_async_context(background("inbox", forwarder.listen))
            await stack.enter_async_context(background("lease", ownership.keep_lease))
            stack.push_async_callback(forwarder.finish, _LAST_ANSWERS_SECONDS)
            with suppress(StoreError, Problem, TimeoutError):
                await self._database.check_format()
                async with asyncio.timeout(_LONGEST_START_SECONDS):
                    await ownership.join()
                    await housekeeper.open_detectors()
            await stack.enter_async_context(background("partitions", ownership.keep_share))
            await stack.enter_async_context(background("housekeeping", housekeeper.run))
            await stack.enter_async_context(
                background("memory", housekeeper.release_memory_forever)
            )
            stack.push_async_callback(self.signals.flusher.flush_quietly)
            await stack.enter_async_context(background("signals", self.signals.flusher.run))
            yield

    async def ingest(
        self, batches: Sequence[Batch], *, protocol: str, replayed: bool = False
    ) -> list[Outcome]:
        """Commit each batch whole or refuse it whole, and return the outcomes in order.

        One that is refused with 503 may be in all the same. Sending it again is safe, provided that
        it has an offset or timestamps.
        """
        reply = await self.write(self._request(batches), protocol=protocol, replayed=replayed)
        return [reply.refusals.get(at) or reply.results[at] for at in range(len(batches))]

    async def write(
        self,
        request: Write,
        template_of: Callable[[int], Template] | None = None,
        *,
        protocol: str,
        replayed: bool = False,
    ) -> Reply[Receipt]:
        """As `ingest`, by columns. A stream may have several batches.

        Args:
            template_of: Gives the template for a position, if its owner asks for that.
            replayed: The service itself may repeat these points, so duplicates are not reported.
        """
        started, reply, count = time.perf_counter(), Reply[Receipt](), len(request.streams)
        done, failure = 0, unavailable("the service is stopping")
        try:
            for positions in _rounds(request.streams):
                part = request if len(positions) == count else request.part(positions)
                own = await self._dispatcher.call(part)
                if template_of and (lacking := own.pop_refused(NEEDS_TEMPLATE)):
                    whole = [
                        replace(part.batch(at), template=template_of(positions[at]))
                        for at in lacking
                    ]
                    own.take_in(await self._dispatcher.call(self._request(whole)), lacking)
                reply.take_in(own, positions)
                done = positions.stop
                if failures := [each for each in own.refusals.values() if each.code == UNAVAILABLE]:
                    failure = failures[0]  # later batches must not overtake these
                    break
        finally:
            reply.refusals |= dict.fromkeys(range(done, count), failure)
            record_totals(request, reply, protocol, replayed, time.perf_counter() - started)
        for partition in {
            request.partitions[at] for at, each in reply.results.items() if each.events
        }:
            self._on_events(partition)
        return reply

    async def merge(self, feeds: Mapping[str, Feeding], *, may_grow: bool = True) -> None:
        """Give workloads their samples, by their mergers' ids. To repeat that does no harm."""
        partitions = list(map(self._database.keys.partition_of, feeds))
        reply = await self._dispatcher.call(
            Merge(partitions, [*feeds], [*feeds.values()], may_grow)
        )
        for refusal in reply.refusals.values():
            raise unavailable(refusal.detail)

    async def _write_signals(
        self, request: Write, template_of: Callable[[int], Template]
    ) -> Reply[Receipt]:
        return await self.write(request, template_of, protocol="signal", replayed=True)

    async def configure(
        self, stream: str, settings: Mapping[str, Any], labels: Mapping[str, str] | None
    ) -> bool:
        """Create a stream, or change the given settings and labels. Returns whether it is new."""
        check_labels(labels or {})
        template = Template(
            settings_from(settings), labels or {}, configuration=Configuration(settings, labels)
        )
        receipt: Receipt = await self._call(self._request([Batch(stream, b"", template)]))
        return receipt.created

    async def learn_history(self, history: Batch, fields: dict[str, bytes]) -> Learnt:
        """Give a stream, which is made if it is new, the points that came before its own."""
        await self._call(request := self._request([replace(history, rows=b"")]))
        learnt: Learnt = await self._call(Teach(request.partitions, history, fields))
        return learnt

    async def probe(self, batch: Batch) -> str | None:
        """Make a stream of a batch, uncounted, and delete it. Returns any cause of failure."""
        try:
            await self.streams.delete(batch.stream)
            await self._call(self._request([batch]))
            await self.streams.delete(batch.stream)
        except (Problem, StoreError) as error:
            return str(error).removeprefix("id: ")
        return None

    def _request(self, batches: Sequence[Batch]) -> Write:
        return Write.of(
            batches, [self._database.keys.partition_of(each.stream) for each in batches]
        )

    async def _call(self, request: Write | Teach) -> Any:
        reply = await self._dispatcher.call(request)
        if reply.refusals:
            raise reply.refusals[0]
        return reply.results[0]


def _rounds(streams: Sequence[str]) -> Iterator[range]:
    """Cut positions, in order, into runs of a bounded length in which no stream repeats."""
    for start in range(0, len(streams), _STREAMS_PER_ROUND):
        part, seen = streams[start : start + _STREAMS_PER_ROUND], set[str]()
        end = start + len(part)
        for at, stream in enumerate(part if len(set(part)) < len(part) else (), start):
            if stream in seen:
                yield range(start, start := at)
                seen.clear()
            seen.add(stream)
        yield range(start, end)
