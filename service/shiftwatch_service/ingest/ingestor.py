"""The entrance to the ingest path."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import Problem, too_large
from shiftwatch_service.ingest.account import Account
from shiftwatch_service.ingest.batches import Batch, Receipt, Scrape
from shiftwatch_service.ingest.jobs import Append, Configure
from shiftwatch_service.ingest.limits import check_labels
from shiftwatch_service.ingest.transactions import Transactor
from shiftwatch_service.store.streams import MAX_STREAMS_PER_CALL, StreamStore


class Ingestor:
    """Runs detectors on batches and commits the results.

    Args:
        on_events: Called with a partition after events were committed to its log.
    """

    def __init__(
        self,
        store: StreamStore,
        settings: ServiceSettings,
        on_events: Callable[[int], None] = lambda partition: None,
    ) -> None:
        self._store = store
        self._max_points = settings.max_batch_points
        self._on_events = on_events
        self._transactor = Transactor(store, settings)

    def close(self) -> None:
        self._transactor.close()

    async def ingest(
        self, batches: Sequence[Batch], *, protocol: str, replayed: bool = False
    ) -> list[Receipt | Problem]:
        """Commit each batch whole or refuse it whole, and return the outcomes in order.

        Raises a 503 problem if the store fails. Some batches may then be in, and sending them again
        is safe provided that they have an offset or timestamps.
        """
        jobs = [Append(batch) for batch in batches]
        sizes = [len(batch.values) for batch in batches]
        with Account(protocol, sum(sizes), self._announce, replayed) as account:
            for job, size in zip(jobs, sizes, strict=True):
                if size > self._max_points:
                    job.refusal = too_many_points(self._max_points)
                    account.enter([job])
            for group in _groups([job for job in jobs if not job.refusal]):
                await self._transactor.run(group, account.enter)
        return [job.refusal or job.receipt for job in jobs]

    async def ingest_scrape(self, scrape: Scrape, *, protocol: str) -> list[Problem]:
        """Do as `ingest` would with a batch for each point, and return only the refusals."""
        count = len(scrape.streams)
        with Account(protocol, count, self._announce) as account:
            for first in range(0, count, MAX_STREAMS_PER_CALL):
                await self._transactor.run_scrape(scrape.part(first, MAX_STREAMS_PER_CALL), account)
        return account.refusals

    async def configure(
        self, stream: str, settings: Mapping[str, Any], labels: Mapping[str, str] | None
    ) -> bool:
        """Create a stream, or change the given settings and labels. Returns whether it is new."""
        check_labels(labels or {})
        job = Configure(stream, settings, labels)
        await self._transactor.run([job], lambda done: None)
        if job.refusal:
            raise job.refusal
        return job.created

    async def delete(self, stream: str) -> bool:
        """Returns whether the stream existed."""
        self._transactor.forget(stream)
        return await self._store.delete(stream)

    def _announce(self, stream: str) -> None:
        self._on_events(self._store.address(stream).partition)


def too_many_points(limit: int, field: str = "values") -> Problem:
    return too_large(field, f"more than the limit of {limit:,} points in a batch")


def _groups(jobs: list[Append]) -> Iterator[list[Append]]:
    """Cut jobs, in order, into groups of a bounded size in which no stream repeats."""
    group: dict[str, Append] = {}
    for job in jobs:
        if job.id in group or len(group) == MAX_STREAMS_PER_CALL:
            yield list(group.values())
            group = {}
        group[job.id] = job
    if group:
        yield list(group.values())
