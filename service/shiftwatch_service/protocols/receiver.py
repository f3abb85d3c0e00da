"""The path that all protocols share: route each sample, then ingest a batch for each stream."""

import asyncio
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, starmap
from operator import itemgetter
from typing import Any, TypeVar, cast

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import UNAVAILABLE, Problem, too_large, unavailable
from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.protocols.joins import Joins, MemberSamples
from shiftwatch_service.protocols.routing import Member, Route, Router, Stream
from shiftwatch_service.protocols.samples import Refusal, Sample, Series, Value
from shiftwatch_service.store.records import SINGLE_ROW
from shiftwatch_service.telemetry.refusals import report_points

_Key = TypeVar("_Key", bound=Hashable)

# The years 1685 to 2255: what nanoseconds in 64 bits can hold, less room to round down to a step.
_EARLIEST, _LATEST = -9 * 10**18, 9 * 10**18
_OUT_OF_RANGE = Refusal("invalid", "a timestamp is out of range; check its unit")
_INLINE_BYTES = 128 * 1024  # Larger bodies are decoded off the event loop.
_ROUTES_SHARE_OF_CACHE = 8
# Series can share labels on the wire, so a small body could otherwise unfold into gigabytes.
_MAX_NEW_SERIES_BYTES = 256 * 2**20


@dataclass(slots=True)
class Outcome:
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
    """A worker's state for the monitoring protocols."""

    def __init__(self, ingestor: Ingestor, joins: Joins, settings: ServiceSettings) -> None:
        self._joins = joins
        self._ingestor = ingestor
        self._router = Router(settings.rules, settings.cache_bytes // _ROUTES_SHARE_OF_CACHE)
        self._max_samples = settings.max_batch_points

    async def receive(
        self,
        protocol: str,
        samples: Iterable[Sample[_Key]],
        describe: Callable[[_Key], Series | Refusal],
        body_bytes: int,
    ) -> Outcome:
        """Store the samples of a request. A body that fails to decode stores none."""
        if body_bytes > _INLINE_BYTES:
            gathered = await asyncio.to_thread(self._gather, samples, describe)
        else:
            gathered = self._gather(samples, describe)
        batches, members, outcome = gathered
        for refusal, count in outcome.refused.items():
            report_points(protocol, refusal.reason, count, refusal.detail)
        results = await self._ingestor.ingest(batches, protocol=protocol) if batches else []
        for batch, result in zip(batches, results, strict=True):
            if isinstance(result, Problem):
                outcome.refused[Refusal(result.code, result.detail)] += batch.points
        if members:
            outcome.refused += await self._joins.feed(members, protocol)
        for refusal in outcome.refused:
            if refusal.reason == UNAVAILABLE:  # the sender can only retry the whole request
                raise unavailable(refusal.detail or "")
        return outcome

    def _gather(
        self, samples: Iterable[Sample[_Key]], describe: Callable[[_Key], Series | Refusal]
    ) -> tuple[list[Batch], list[MemberSamples], Outcome]:
        """Decode a request, and group its samples by route, oldest first."""
        decoded = list(islice(samples, self._max_samples + 1))
        if len(decoded) > self._max_samples:
            raise too_large("body", f"has more than {self._max_samples:,} values; send fewer")
        # Nearly every sample is alone in its stream, and becomes a batch at once.
        batches: dict[str, Batch] = {}
        groups: dict[str, tuple[Any, list[tuple[int, Value]]]] = {}
        refusals, encode_row = [], SINGLE_ROW.pack
        for route, (_, time, value) in zip(self._routes(decoded, describe), decoded, strict=True):
            if type(route) is Stream and route.id not in batches and _EARLIEST < time < _LATEST:
                batches[route.id] = Batch(route.id, encode_row(time, value), route.template)
            elif isinstance(route, Refusal):
                refusals.append(route)
            elif not _EARLIEST < time < _LATEST:
                refusals.append(_OUT_OF_RANGE)
            elif route.id in groups:
                groups[route.id][1].append((time, value))
            else:
                groups[route.id] = (route, [(time, value)])
        members = []
        for route, points in groups.values():
            if isinstance(route, Member):
                members.append((route, sorted(points, key=itemgetter(0))))
            else:
                batch = batches[route.id]
                points = sorted([SINGLE_ROW.unpack(batch.rows), *points], key=itemgetter(0))
                batch.rows = b"".join(starmap(SINGLE_ROW.pack, points))
        return list(batches.values()), members, Outcome(len(decoded), Counter(refusals))

    def _routes(
        self, samples: Sequence[Sample[_Key]], describe: Callable[[_Key], Series | Refusal]
    ) -> list[Route]:
        known = self._router.known.get
        routes = list(map(known, map(itemgetter(0), samples)))
        if all(routes):
            return cast("list[Route]", routes)
        learned, new_bytes = [], 0
        for key, _, _ in samples:
            if (route := known(key)) is None:
                route, size = self._router.learn(key, describe)
                new_bytes += size
            if new_bytes > _MAX_NEW_SERIES_BYTES:
                raise too_large("body", "its new series have too many labels in all; send fewer")
            learned.append(route)
        return learned
