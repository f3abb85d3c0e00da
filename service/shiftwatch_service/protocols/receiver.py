"""The path that all protocols share: route each sample, then ingest a batch for each stream."""

import asyncio
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from operator import not_
from typing import Any, TypeVar, TypeVarTuple

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import UNAVAILABLE, too_large, unavailable
from shiftwatch_service.ingest.batches import Template
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.ingest.selection.admission import STREAM_LIMIT
from shiftwatch_service.protocols.grouping import group_samples
from shiftwatch_service.protocols.outcomes import count_refused
from shiftwatch_service.protocols.router import Contested, Destination, Router
from shiftwatch_service.protocols.routing import Member, stream_id_of
from shiftwatch_service.protocols.samples import Refusal, Sample, Samples, Series
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.identities import IdentityStore, ScopeClaim
from shiftwatch_service.telemetry.refusals import report_points

_Args = TypeVarTuple("_Args")
_Result = TypeVar("_Result")
# Makes a series of a decoder's key.
Describe = Callable[[Any], Series | Refusal]

_INLINE_BYTES = 128 * 1024  # Larger bodies are decoded off the event loop.
_ROUTES_SHARE_OF_CACHE = 8
# Series can share labels on the wire, so a small body could otherwise unfold into gigabytes.
_MAX_NEW_SERIES_BYTES = 128 * 2**20


@dataclass(slots=True)
class Summary:
    """What became of a request's samples."""

    received: int = 0
    refused: Counter[Refusal] = field(default_factory=Counter)

    @property
    def rejected(self) -> int:
        """The samples that the sender should hear of: those not skipped on purpose."""
        return sum(count for refusal, count in self.refused.items() if refusal.detail)

    @property
    def explanation(self) -> str:
        """The commonest causes of `rejected`."""
        causes = [f"{r.detail} ({n:,})" for r, n in self.refused.most_common() if r.detail]
        return f"{self.rejected:,} of {self.received:,} values refused: {'; '.join(causes[:3])}"


class SampleReceiver:
    """Takes the samples of any monitoring protocol to their streams."""

    def __init__(self, ingestor: Ingestor, database: Database, settings: ServiceSettings) -> None:
        self._ingestor, self._keys = ingestor, database.keys
        self._identities = IdentityStore(database)
        self._max_samples = settings.max_batch_points
        self.follow_rules(settings)

    def follow_rules(self, settings: ServiceSettings) -> None:
        """Route every series afresh. A request that is under way ends with the old rules."""
        max_bytes = settings.cache_bytes // _ROUTES_SHARE_OF_CACHE
        self._router = Router(
            settings.rules, self._keys.partition_of, max_bytes, settings.replica_label
        )

    async def forget_unused_forever(self, interval: float) -> None:
        while True:
            await asyncio.sleep(interval)
            self._router.forget_unused()

    async def receive(
        self,
        protocol: str,
        samples: Iterable[Sample[Any]] | Callable[[int], Samples],
        describe: Describe,
        body_bytes: int,
    ) -> Summary:
        """Store the samples of a request. A body that fails to decode stores none.

        A function for the samples is given the most that there may be.
        """
        return await self._receive(protocol, samples, describe, body_bytes, is_counted=True)

    async def receive_distributions(
        self, protocol: str, samples: Sequence[Sample[Any]], describe: Describe, body_bytes: int
    ) -> None:
        """Store the buckets of histograms whose means `receive` has had, and has answered for."""
        if samples:
            await self._receive(protocol, samples, describe, body_bytes, is_counted=False)

    async def _receive(
        self,
        protocol: str,
        source: Iterable[Sample[Any]] | Callable[[int], Samples],
        describe: Describe,
        body_bytes: int,
        is_counted: bool,
    ) -> Summary:
        router = self._router
        collect = source if callable(source) else partial(Samples.collect, source)
        samples = await decode(body_bytes, collect, self._max_samples)
        destinations: list[Any] = list(map(router.known.get, samples.keys))
        if not all(destinations):
            new = dict.fromkeys(compress(samples.keys, map(not_, destinations)))
            learned, contested = await decode(body_bytes, _route, router, new, describe)
            learned |= await self._choose_routes(router, contested, protocol, len(samples.keys))
            destinations = list(map(learned.get, samples.keys, destinations))
        size = body_bytes if samples.details else samples.table.nbytes
        groups = await decode(size, group_samples, destinations, samples)
        request, examples, refused, feeds = groups
        for refusal, count in refused.items() if is_counted else ():
            report_points(protocol, refusal.reason, count, refusal.detail)

        def template_of(at: int) -> Template:
            return router.template_of(describe(samples.keys[examples[at]]), request.streams[at])

        if request.streams:
            reply = await self._ingestor.write(request, template_of, protocol=protocol)
            refused += await count_refused(request, reply, protocol, self._ingestor.streams)
        _raise_if_unavailable(refused)
        if feeds:  # at the limit of streams, workloads must not grow either
            may_grow = not any(refusal.reason == STREAM_LIMIT for refusal in refused)
            await self._ingestor.merge(feeds, may_grow=may_grow)
        return Summary(len(samples.keys), refused)

    async def _choose_routes(
        self, router: Router, contested: dict[Hashable, Contested], protocol: str, samples: int
    ) -> dict[Hashable, Destination]:
        """Ask the store which scope each plain route belongs to, and remember the answers."""
        claims = [
            ScopeClaim(
                stream=stream_id_of(each.plain) or "",
                member=each.plain.source.id if isinstance(each.plain, Member) else "",
                scope=each.scope,
                scoped_stream=stream_id_of(each.scoped),
            )
            for each in contested.values()
        ]
        try:
            granted = await self._identities.claim_scopes(claims) if claims else []
        except StoreError as error:
            report_points(protocol, UNAVAILABLE, samples, str(error))
            raise
        return {
            key: router.remember(key, each.plain if is_first else each.scoped, each.feeds)
            for (key, each), is_first in zip(contested.items(), granted, strict=True)
        }


def _route(
    router: Router, keys: Iterable[Hashable], describe: Describe
) -> tuple[dict[Hashable, Destination], dict[Hashable, Contested]]:
    """Find the destinations of new series, but for those that are contested."""
    learned, contested, new_bytes = {}, {}, 0
    for key in keys:
        found, size = router.learn(key, describe)
        if isinstance(found, Contested):
            contested[key] = found
        else:
            learned[key] = found
        if (new_bytes := new_bytes + size) > _MAX_NEW_SERIES_BYTES:
            raise too_large("body", "its new series have too many labels in all; send fewer")
    return learned, contested


def _raise_if_unavailable(refused: Iterable[Refusal]) -> None:
    for refusal in refused:
        if refusal.reason == UNAVAILABLE:  # the sender can only retry the whole request
            raise unavailable(refusal.detail or "")


async def decode(body_bytes: int, function: Callable[[*_Args], _Result], *args: *_Args) -> _Result:
    """Call a function whose cost follows the size of a body: on a thread, if that is large."""
    if body_bytes > _INLINE_BYTES:
        return await asyncio.to_thread(function, *args)
    return function(*args)
