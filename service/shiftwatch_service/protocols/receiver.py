"""The path that all protocols share: route each sample, then ingest a batch for each stream."""

import asyncio
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter
from typing import TypeVar, TypeVarTuple, cast

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import UNAVAILABLE, Problem, too_large, unavailable
from shiftwatch_service.ingest.batches import Skipped
from shiftwatch_service.ingest.forwarding import Forwarder
from shiftwatch_service.protocols.grouping import Groups, group_samples
from shiftwatch_service.protocols.joins import Joins
from shiftwatch_service.protocols.routing import (
    Contested,
    Member,
    Route,
    Router,
    stream_id_of,
)
from shiftwatch_service.protocols.samples import FUTURE, Refusal, Sample, Series
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.identities import IdentityStore, ScopeClaim
from shiftwatch_service.telemetry.refusals import report_points

_Key = TypeVar("_Key", bound=Hashable)
_Args = TypeVarTuple("_Args")
_Result = TypeVar("_Result")

_INLINE_BYTES = 128 * 1024  # Larger bodies are decoded off the event loop.
_ROUTES_SHARE_OF_CACHE = 8
# Series can share labels on the wire, so a small body could otherwise unfold into gigabytes.
_MAX_NEW_SERIES_BYTES = 256 * 2**20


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

    def __init__(
        self,
        ingestor: Forwarder,
        joins: Joins,
        identities: IdentityStore,
        settings: ServiceSettings,
    ) -> None:
        self._joins = joins
        self._ingestor = ingestor
        self._identities = identities
        self._max_samples = settings.max_batch_points
        self.follow_rules(settings)

    def follow_rules(self, settings: ServiceSettings) -> None:
        """Route every series afresh. A request that is under way ends with the old rules."""
        max_bytes = settings.cache_bytes // _ROUTES_SHARE_OF_CACHE
        self._router = Router(settings.rules, max_bytes, settings.replica_label)

    def forget(self, streams: Collection[str]) -> None:
        """Free what is remembered of the series of streams that were deleted."""
        self._router.forget(streams)

    async def receive(
        self,
        protocol: str,
        samples: Iterable[Sample[_Key]],
        describe: Callable[[_Key], Series | Refusal],
        body_bytes: int,
    ) -> Summary:
        """Store the samples of a request. A body that fails to decode stores none."""
        received, (batches, members, refused) = await self._group(
            protocol, samples, describe, body_bytes
        )
        for refusal, count in refused.items():
            report_points(protocol, refusal.reason, count, refusal.detail)
        outcomes = await self._ingestor.ingest(batches, protocol=protocol) if batches else []
        for batch, outcome in zip(batches, outcomes, strict=True):
            if isinstance(outcome, Problem):
                refused[Refusal(outcome.code, outcome.detail)] += batch.points
            elif outcome.skipped and Skipped.FUTURE in outcome.skipped:
                refused[FUTURE] += outcome.skipped[Skipped.FUTURE]
        if members:
            refused += await self._joins.feed(members, protocol)
        _raise_if_unavailable(refused)
        return Summary(received, refused)

    async def receive_distributions(
        self,
        protocol: str,
        samples: Sequence[Sample[_Key]],
        describe: Callable[[_Key], Series | Refusal],
        body_bytes: int,
    ) -> None:
        """Store the buckets of histograms whose means `receive` has had, and has answered for."""
        if samples:
            _, (_, members, _) = await self._group(protocol, samples, describe, body_bytes)
            _raise_if_unavailable(await self._joins.feed(members, protocol))

    async def _group(
        self,
        protocol: str,
        samples: Iterable[Sample[_Key]],
        describe: Callable[[_Key], Series | Refusal],
        body_bytes: int,
    ) -> tuple[int, Groups]:
        """The number of samples, and their groups. The samples are freed before any commit."""
        router = self._router
        decoded, routes, contested = await decode(
            body_bytes, self._route, router, samples, describe
        )
        if contested:
            chosen = await self._choose_routes(router, contested, protocol, len(decoded))
            routes = [
                chosen.get(key, route) for route, (key, _, _) in zip(routes, decoded, strict=True)
            ]
        return len(decoded), await decode(body_bytes, group_samples, routes, decoded)

    def _route(
        self,
        router: Router,
        samples: Iterable[Sample[_Key]],
        describe: Callable[[_Key], Series | Refusal],
    ) -> tuple[list[Sample[_Key]], list[Route], dict[Hashable, tuple[Contested, int]]]:
        """Decode the samples and find each one's route. That of a contested one is provisional."""
        decoded = list(islice(samples, self._max_samples + 1))
        if len(decoded) > self._max_samples:
            raise too_large("body", f"has more than {self._max_samples:,} values; send fewer")
        known = list(map(router.known.get, map(itemgetter(0), decoded)))
        if all(known):
            return decoded, cast("list[Route]", known), {}
        learned: dict[Hashable, Route] = {}
        contested, new_bytes = {}, 0
        for route, (key, _, _) in zip(known, decoded, strict=True):
            if route or key in learned:
                continue
            found, size = router.learn(key, describe)
            if isinstance(found, Contested):
                contested[cast("Hashable", key)] = found, size
            learned[key] = found.plain if isinstance(found, Contested) else found
            if (new_bytes := new_bytes + size) > _MAX_NEW_SERIES_BYTES:
                raise too_large("body", "its new series have too many labels in all; send fewer")
        routes = [route or learned[key] for route, (key, _, _) in zip(known, decoded, strict=True)]
        return decoded, routes, contested

    async def _choose_routes(
        self,
        router: Router,
        contested: dict[Hashable, tuple[Contested, int]],
        protocol: str,
        samples: int,
    ) -> dict[Hashable, Route]:
        """Ask the store which scope each plain route belongs to, and remember the answers."""
        claims = [
            ScopeClaim(
                stream=stream_id_of(each.plain) or "",
                member=each.plain.id if isinstance(each.plain, Member) else "",
                scope=each.scope,
                scoped_stream=stream_id_of(each.scoped),
            )
            for each, _ in contested.values()
        ]
        try:
            granted = await self._identities.claim_scopes(claims)
        except StoreError as error:
            report_points(protocol, UNAVAILABLE, samples, str(error))
            raise
        chosen = {}
        for (key, (each, size)), is_first in zip(contested.items(), granted, strict=True):
            chosen[key] = each.plain if is_first else each.scoped
            router.remember(key, chosen[key], size)
        return chosen


def _raise_if_unavailable(refused: Iterable[Refusal]) -> None:
    for refusal in refused:
        if refusal.reason == UNAVAILABLE:  # the sender can only retry the whole request
            raise unavailable(refusal.detail or "")


async def decode(body_bytes: int, function: Callable[[*_Args], _Result], *args: *_Args) -> _Result:
    """Call a function whose cost follows the size of a body: on a thread, if that is large."""
    if body_bytes > _INLINE_BYTES:
        return await asyncio.to_thread(function, *args)
    return function(*args)
