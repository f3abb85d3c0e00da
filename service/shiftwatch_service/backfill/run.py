"""A backfill from start to end: list the series, then read and teach one stream after another."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Protocol

from shiftwatch._incidents.evidence import LEAST_WEIGHT
from shiftwatch_service.backfill.journal import Entry, Journal
from shiftwatch_service.backfill.prometheus import Prometheus
from shiftwatch_service.backfill.targets import DryRun, Target, definition_of
from shiftwatch_service.client import ServiceError, UnavailableError
from shiftwatch_service.incidents.evidence import evidence_of
from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.ingest.past import PastSeries
from shiftwatch_service.store.records import as_table

Labels = dict[str, str]

# One stream is read while another is learnt. More would take time from live samples.
_THREADS = 2
_RECENT_MS = 86_400_000


class Router(Protocol):
    def stream_of(self, labels: Mapping[str, str]) -> str | None: ...

    def batches(self, series: Sequence[PastSeries]) -> list[Batch]: ...


@dataclass(slots=True)
class Backfill:
    """One run.

    Attributes:
        start: In Unix milliseconds. Each series is read up to the moment of its turn.
        added_labels: Those that remote write adds to a series that lacks them.
        refusals: By cause, the streams that the service would not take.
    """

    source: Prometheus
    target: Target
    router: Router
    journal: Journal
    start: int
    added_labels: Labels
    refusals: Counter[str] = field(default_factory=Counter)
    _recent: set[str] = field(default_factory=set)

    def plan(self, selectors: Sequence[str]) -> dict[str, list[Labels]]:
        """The series that the rules keep, by the stream that they feed."""
        now = _now()
        self._recent = set(self._list(selectors, max(self.start, now - _RECENT_MS), now))
        return self._list(selectors, self.start, now)

    def run(self, plan: Mapping[str, list[Labels]], advance: Callable[[int], None]) -> list[Entry]:
        """Do what the journal lacks of a plan, and return the entries of all of it."""
        entries = {each.key: each for each in self.journal.entries() if each.key in plan}
        advance(len(entries))
        left = {key: series for key, series in plan.items() if key not in entries}
        for entry, histories in self._teach_each(left):
            self.journal.add(entry, histories)
            entries[entry.key] = entry
            advance(len(entries))
        return list(entries.values())

    def _list(self, selectors: Sequence[str], start: int, end: int) -> dict[str, list[Labels]]:
        by_stream: dict[str, list[Labels]] = defaultdict(list)
        for selector in selectors:
            for labels in self.source.series(selector, start, end):
                stream = self.router.stream_of(self.added_labels | labels)
                if stream and labels not in by_stream[stream]:
                    by_stream[stream].append(labels)
        return dict(sorted(by_stream.items()))

    def _teach_each(self, plan: Mapping[str, list[Labels]]) -> Iterator[tuple[Entry, list[Batch]]]:
        running: deque[Future[tuple[Entry, list[Batch]]]] = deque()
        with ThreadPoolExecutor(_THREADS) as threads:
            for key, series in plan.items():
                running.append(threads.submit(self._teach, key, series))
                if len(running) == _THREADS:
                    yield running.popleft().result()
            yield from (each.result() for each in running)

    def _teach(self, key: str, series: list[Labels]) -> tuple[Entry, list[Batch]]:
        now = _now()
        read = [self.source.samples(labels, self.start, now) for labels in series]
        read = [replace(each, labels=self.added_labels | dict(each.labels)) for each in read]
        entry, histories = Entry(key, sum(map(len, read))), self.router.batches(read)
        # A series that has ended, like that of a past pod, may have paged but needs no stream.
        has_ended = bool(self._recent) and key not in self._recent
        for history in histories:
            try:
                learnt = (DryRun(self.target.routing) if has_ended else self.target).learn(history)
            except ServiceError as error:
                if isinstance(error, UnavailableError) or error.status not in (409, 422):
                    raise
                self.refusals[str(error).replace(history.stream, "…")] += 1
                continue
            definition = definition_of(history)
            changes = filter(None, (evidence_of(event, definition) for event in learnt.events))
            entry.evidence += [each for each in changes if each.weight >= LEAST_WEIGHT]
            entry.end = max(entry.end, as_table(history.rows, history.dim).item(-1, 0) / 1e9)
            entry.streams, entry.taught = entry.streams + 1, entry.taught + (learnt.gained > 0)
        return entry, histories


def _now() -> int:
    return time.time_ns() // 1_000_000
