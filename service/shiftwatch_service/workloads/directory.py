"""Find all the workloads from the labels of the streams."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Any

from shiftwatch._interface.wording import SIGNAL_PREFIX
from shiftwatch._interface.workloads import WORKLOAD_LABEL, Workload, replica_of, workload_of
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.ingest.naming import MERGER_PREFIX, merger_id
from shiftwatch_service.store.catalog import Catalog

# A search reads every stream's labels, so its result serves this many times as long as it took.
_REST = 20
_QUICK_SECONDS = 0.05  # one this quick is always made afresh
_MOST_EXAMPLES = 12


@dataclass(slots=True)
class Listed:
    """A workload, and what its streams' labels tell.

    Attributes:
        signals: The ids of those streams, by names such as `errors`.
        examples: A `stream` with its `labels`, for each of its first few replicas and jobs.
    """

    workload: Workload
    merger: str
    stream_count: int = 0
    signals: dict[str, list[str]] = field(default_factory=dict)
    examples: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return self.merger.removeprefix(MERGER_PREFIX)

    def add(self, stream: str, labels: dict[str, str]) -> None:
        self.stream_count += 1
        name = labels.get(NAME_LABEL, "")
        if name.startswith(SIGNAL_PREFIX):
            self.signals.setdefault(name.removeprefix(SIGNAL_PREFIX), []).append(stream)
        if len(self.examples) < _MOST_EXAMPLES or WORKLOAD_LABEL in labels:
            self.examples.setdefault(
                (replica_of(labels), labels.get("job", "")), {"stream": stream, "labels": labels}
            )


class Directory:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self._lock = catalog, asyncio.Lock()
        self._found: list[Listed] = []
        self._expires = 0.0

    async def all(self) -> list[Listed]:
        """Services before hosts, and each by name."""
        async with self._lock:
            if (started := time.monotonic()) >= self._expires:
                self._found = await self._search()
                took = time.monotonic() - started
                self._expires = started + _REST * took * (took > _QUICK_SECONDS)
            return self._found

    async def _search(self) -> list[Listed]:
        found: dict[Workload, Listed] = {}
        async for listings in self._catalog.listings():
            for stream, labels in listings:
                if workload := workload_of(labels):
                    if workload not in found:
                        found[workload] = Listed(workload, merger_id(dict(workload.labels)))
                    found[workload].add(stream, labels)
        order = sorted(found, key=lambda each: (each.is_host, each.name, each.labels))
        return [found[each] for each in order]
