"""A backfill from start to end: list the series, then read and teach one stream after another."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from shiftwatch._interface.workloads import signals_of
from shiftwatch_service.backfill.connection import RefusedError
from shiftwatch_service.backfill.journal import Entry, Journal
from shiftwatch_service.backfill.listing import Labels
from shiftwatch_service.backfill.live import ENDED_AFTER_SECONDS
from shiftwatch_service.backfill.prometheus import Prometheus
from shiftwatch_service.backfill.relabeling import Relabeling
from shiftwatch_service.backfill.targets import DryRun, Target, definition_of
from shiftwatch_service.client import ServiceError, UnavailableError
from shiftwatch_service.incidents.evidence import evidence_of
from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.ingest.naming import MERGER_PREFIX
from shiftwatch_service.ingest.past import PastSeries, PastSignals
from shiftwatch_service.store.records import as_table

# One stream is read while another is learnt. More would take time from live samples.
_THREADS = 2


class Skipped(NamedTuple):
    """A series that the server would not give.

    Its whole stream is left out: without one bucket or channel, it would learn a false past.
    """

    labels: Labels
    cause: str


_Outcome = tuple[Entry, list[Batch], PastSignals | None] | Skipped
# The series to read, by each stream and each workload that they feed.
Plan = Mapping[str, list[Labels]]


class Router(Protocol):
    def stream_of(self, labels: Mapping[str, str]) -> str | None: ...

    def stream_labels(self, labels: Mapping[str, str]) -> Mapping[str, str]: ...

    def mergers_of(self, labels: Mapping[str, str]) -> list[str]: ...

    def signals(self, merger: str, series: Iterable[PastSeries]) -> PastSignals: ...

    def batches(self, series: Sequence[PastSeries]) -> list[Batch]: ...


@dataclass(slots=True)
class Backfill:
    """One run.

    Attributes:
        start, end: In Unix milliseconds. Without an end, each series is read up to its turn.
        refusals: By cause, the streams that the service would not take.
        skipped: By cause, the streams with a series that could not be read.
    """

    source: Prometheus
    target: Target
    router: Router
    relabeling: Relabeling
    start: int
    end: int | None = None
    refusals: Counter[str] = field(default_factory=Counter)
    skipped: Counter[str] = field(default_factory=Counter)
    _recent: set[str] = field(default_factory=set)

    def plan(self, selectors: Sequence[str]) -> Plan:
        """Of the series that the rules keep."""
        end = self.end or _now()
        if not isinstance(self.target, DryRun):
            recent_start = max(self.start, end - 1000 * ENDED_AFTER_SECONDS)
            self._recent = set(self._list(selectors, recent_start, end))
        return self._list(selectors, self.start, end)

    def workload_labels(self, series: Labels) -> Labels:
        """Those of the workload by whose signals a series is judged."""
        return signals_of(self.relabeling.apply(series))

    def streams_to_teach(self, plan: Plan) -> dict[str, Mapping[str, str]]:
        """The labels of those of a plan's streams that have not ended, by id."""
        return {
            key: self.router.stream_labels(self.relabeling.apply(series[0]))
            for key, series in plan.items()
            if not (self._has_ended(key) or key.startswith(MERGER_PREFIX))
        }

    def run(
        self,
        plan: Plan,
        journal: Journal,
        advance: Callable[[int], None],
        on_skip: Callable[[Skipped], None],
    ) -> list[Entry]:
        """Do what the journal lacks of a plan, and return the entries of all of it."""
        entries = {each.key: each for each in journal.entries() if each.key in plan}
        advance(len(entries))
        left = {key: series for key, series in plan.items() if key not in entries}
        for outcome in self.teach_each(left):
            if isinstance(outcome, Skipped):
                self.skipped[outcome.cause] += 1
                on_skip(outcome)
            else:
                entry = outcome[0]
                journal.add(*outcome)
                entries[entry.key] = entry
            advance(len(entries) + self.skipped.total())
        return list(entries.values())

    def teach_each(self, plan: Plan) -> Iterator[_Outcome]:
        """An outcome for each of a plan's keys, in their order."""
        running: deque[Future[_Outcome]] = deque()
        with ThreadPoolExecutor(_THREADS) as threads:
            for key, series in plan.items():
                running.append(threads.submit(self._teach, key, series))
                if len(running) == _THREADS:
                    yield running.popleft().result()
            yield from (each.result() for each in running)

    def _has_ended(self, key: str) -> bool:
        """A series that has ended, like that of a past pod, may have paged but needs no stream."""
        return bool(self._recent) and key not in self._recent

    def _list(self, selectors: Sequence[str], start: int, end: int) -> Plan:
        by_key: dict[str, dict[object, Labels]] = defaultdict(dict)
        for selector in selectors:
            for labels in self.source.series(selector, start, end):
                own = self.relabeling.apply(labels)
                for key in filter(None, [self.router.stream_of(own), *self.router.mergers_of(own)]):
                    by_key[key][frozenset(labels.items())] = labels
        return {key: [*by_key[key].values()] for key in sorted(by_key)}

    def _teach(self, key: str, series: list[Labels]) -> _Outcome:
        entry, signals, end = Entry(key), None, self.end or _now()
        copies: dict[object, list[Labels]] = defaultdict(list)
        for labels in series:
            copies[frozenset(self.relabeling.apply(labels).items())].append(labels)
        reading = series[0]

        def read() -> Iterator[PastSeries]:
            nonlocal reading
            for own in copies.values():
                found = [self.source.samples(reading := each, self.start, end) for each in own]
                entry.samples += sum(map(len, found))
                yield from self.relabeling.merge(found)

        try:
            if key.startswith(MERGER_PREFIX):
                signals = self.router.signals(key, read())
                histories, entry.samples = signals.batches, 0  # their own streams count them
            else:
                histories = self.router.batches(list(read()))
        except RefusedError as error:
            return Skipped(reading, str(error))
        target = DryRun(self.target.routing) if self._has_ended(key) else self.target
        for history in histories:
            try:
                learnt = target.learn(history)
            except ServiceError as error:
                if isinstance(error, UnavailableError) or error.status not in (409, 422):
                    raise
                self.refusals[str(error).replace(history.stream, "…")] += 1
                continue
            definition = definition_of(history)
            changes = filter(None, (evidence_of(event, definition) for event in learnt.events))
            entry.evidence += [each for each in changes if not each.is_negligible]
            entry.end = max(entry.end, as_table(history.rows, history.dim).item(-1, 0) / 1e9)
            entry.streams, entry.taught = entry.streams + 1, entry.taught + (learnt.gained > 0)
        return entry, histories, signals


def _now() -> int:
    return time.time_ns() // 1_000_000
