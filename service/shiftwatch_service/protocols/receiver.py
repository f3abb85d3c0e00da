"""The path that all protocols share: route each sample, then ingest a batch for each stream."""

import asyncio
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice
from operator import itemgetter, not_
from typing import Any, TypeVar

import numpy as np

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import Problem, too_large
from shiftwatch_service.ingest.batches import Batch, Scrape
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.protocols.joins import Joins, MemberSamples
from shiftwatch_service.protocols.routing import Member, Route, Router, Stream
from shiftwatch_service.protocols.samples import Refusal, Sample, Series, Value
from shiftwatch_service.telemetry import metrics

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
        scrape, batches, members, outcome = gathered
        for refusal, count in outcome.refused.items():
            metrics.record_refusal(protocol, refusal.reason, count)
        if scrape.streams:
            problems = await self._ingestor.ingest_scrape(scrape, protocol=protocol)
            outcome.refused.update(Refusal(each.code, each.detail) for each in problems)
        if batches:
            results = await self._ingestor.ingest(batches, protocol=protocol)
            for batch, result in zip(batches, results, strict=True):
                if isinstance(result, Problem):
                    outcome.refused[Refusal(result.code, result.detail)] += len(batch.values)
        if members:
            outcome.refused += await self._joins.feed(members, protocol)
        return outcome

    def _gather(
        self, samples: Iterable[Sample[_Key]], describe: Callable[[_Key], Series | Refusal]
    ) -> tuple[Scrape, list[Batch], list[MemberSamples], Outcome]:
        """Decode a request, and group its samples by route, oldest first."""
        decoded = list(islice(samples, self._max_samples + 1))
        if len(decoded) > self._max_samples:
            raise too_large("body", f"has more than {self._max_samples:,} values; send fewer")
        scrape, others = _split_off_scrape(self._routes(decoded, describe), decoded)
        groups: dict[str, tuple[Any, list[tuple[int, Value]]]] = {}
        refusals = []
        for route, (_, time, value) in others:
            if isinstance(route, Refusal):
                refusals.append(route)
            elif not _EARLIEST < time < _LATEST:
                refusals.append(_OUT_OF_RANGE)
            elif route.id in groups:
                groups[route.id][1].append((time, value))
            else:
                groups[route.id] = (route, [(time, value)])
        if len(others) > len(groups) + len(refusals):
            for _, points in groups.values():
                points.sort(key=itemgetter(0))
        direct = [group for group in groups.values() if type(group[0]) is Stream]
        members = [group for group in groups.values() if type(group[0]) is Member]
        return scrape, _batches(direct), members, Outcome(len(decoded), Counter(refusals))

    def _routes(
        self, samples: Sequence[Sample[_Key]], describe: Callable[[_Key], Series | Refusal]
    ) -> list[Route]:
        known = self._router.known.get
        routes, new_bytes = [], 0
        for key, _, _ in samples:
            route = known(key)
            if route is None:
                route, size = self._router.learn(key, describe)
                new_bytes += size
                if new_bytes > _MAX_NEW_SERIES_BYTES:
                    raise too_large(
                        "body", "its new series have too many labels in all; send fewer"
                    )
            routes.append(route)
        return routes


def _split_off_scrape(
    routes: Sequence[Route], samples: Sequence[Sample[_Key]]
) -> tuple[Scrape, list[tuple[Route, Sample[_Key]]]]:
    """Put the samples that are alone in their stream, as nearly all are, into columns."""
    ids: list[Any] = [
        route.id if type(route) is Stream and _EARLIEST < time < _LATEST else None
        for route, (_, time, _) in zip(routes, samples, strict=True)
    ]
    if len({None, *ids}) > len(ids):  # no id is None, and none repeats
        return _scrape(ids, routes, samples), []
    counts = Counter(ids)
    counts[None] = 0
    alone = [counts[each] == 1 for each in ids]
    scrape = _scrape(
        list(compress(ids, alone)), list(compress(routes, alone)), list(compress(samples, alone))
    )
    return scrape, list(compress(zip(routes, samples, strict=True), map(not_, alone)))


def _scrape(ids: list[str], streams: Sequence[Any], samples: Sequence[Sample[_Key]]) -> Scrape:
    values = np.fromiter(map(itemgetter(2), samples), np.float64, len(ids))
    times = np.fromiter(map(itemgetter(1), samples), np.int64, len(ids))
    return Scrape(ids, [each.template for each in streams], values[:, None], times.view("M8[ns]"))


def _batches(groups: Sequence[tuple[Stream, list[tuple[int, Value]]]]) -> list[Batch]:
    """Cut the batches from two shared arrays, which costs far less than two arrays each."""
    times = np.array([time for _, points in groups for time, _ in points], np.int64).view("M8[ns]")
    values = np.array([value for _, points in groups for _, value in points], np.float64)[:, None]
    batches, end = [], 0
    for stream, points in groups:
        start, end = end, end + len(points)
        batches.append(Batch(stream.id, values[start:end], times[start:end], None, stream.template))
    return batches
