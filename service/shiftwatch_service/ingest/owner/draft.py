"""What a round would change. A round tries a batch for each of some streams, under their locks."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from shiftwatch._interface.compiled import Integers
from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Batch, Event, Receipt
from shiftwatch_service.ingest.detection.open_stream import OpenStream
from shiftwatch_service.ingest.dispatch.requests import MOVED, Reply, Write
from shiftwatch_service.ingest.owner.partition import Partition
from shiftwatch_service.ingest.owner.table import StreamTable
from shiftwatch_service.store.commits import Changes
from shiftwatch_service.store.keys import Keys
from shiftwatch_service.store.packing.heads import Head, blank_heads
from shiftwatch_service.store.records import Definition, as_words
from shiftwatch_service.store.streams import Snapshot


@dataclass(slots=True)
class Rewrite:
    """A stream's head is to be stored and its open page closed, with these other changes.

    Attributes:
        definition: If it is new or has changed.
        fields: Those of the stream's state to set.
        history: Points that replace all its closed pages.
        damage: Why it is being started afresh or, if its head is blank, deleted.
    """

    definition: Definition | None = None
    checkpoint: bool = False
    fields: dict[str, bytes] = field(default_factory=dict)
    history: bytes | None = None
    damage: Exception | None = None


class Draft:
    """It works on copies of the heads, and changes the table only once it has been committed.

    All but `partitions` and `changes`, which are by number, are by position in the request.

    Attributes:
        before, heads: As they are stored, and as the round would leave them.
        rows: The points that are offered and, after selection, those that are taken.
        digests, dims: Those of the batches that the rows are from.
        batches: Those that are not plain.
        opened: The streams in `open` that the table lacks, or has with another size.
        findings: The events and the excursions to log.
    """

    def __init__(
        self, request: Write, table: StreamTable, held: Mapping[int, Partition], keys: Keys
    ) -> None:
        self.request, self.ids, self.batches = request, request.streams, dict(request.others)
        self.slots = table.find(self.ids)
        self.before = table.heads.take(self.slots)
        self.before["partition"] = request.partitions
        self.heads = self.before.take(np.arange(len(self.ids)))
        self.pages = list(map(table.pages.__getitem__, self.slots))
        self.open = list(map(table.open.__getitem__, self.slots))
        self.rows, self.digests = list(request.rows), np.array(request.digests, np.int64)
        self.dims = np.ones(len(self.ids), np.int64)
        self._words: tuple[list[bytes], tuple[Integers, Integers]] | None = None
        self.opened: set[int] = set()
        self.rewrites: dict[int, Rewrite] = {}
        self.findings: dict[int, tuple[list[Event], list[Event]]] = {}
        self.reply: Reply[Receipt] = Reply()
        numbers = set(request.partitions)
        self.partitions = {number: held[number] for number in numbers if number in held}
        self.changes = {number: Changes(keys, number) for number in self.partitions}
        for number in numbers - self.partitions.keys():
            self.refuse_partition(number, MOVED)

    def batch(self, at: int) -> Batch:
        return self.batches.get(at) or self.request.batch(at)

    def offer(self, at: int, batch: Batch) -> None:
        """Replace a batch by one with its own times, which is then judged as a plain one is."""
        self.batches[at], self.rows[at] = batch, batch.rows
        self.digests[at], self.dims[at] = batch.digest, batch.dim
        self.reply.results[at] = Receipt()

    def partition_of(self, at: int) -> Partition:
        return self.partitions[self.request.partitions[at]]

    def changes_of(self, at: int) -> Changes:
        return self.changes[self.request.partitions[at]]

    def pending(self, positions: Iterable[int]) -> list[int]:
        """Those that have not been refused."""
        return [at for at in positions if at not in self.reply.refusals]

    def words(self) -> tuple[Integers, Integers]:
        """The rows, as `as_words` gives them."""
        if self._words is None or self._words[0] != self.rows:
            self._words = self.rows.copy(), as_words(self.rows)
        return self._words[1]

    def points(self) -> Integers:
        """How many each stream's rows have."""
        _, bounds = self.words()
        points: Integers = (bounds[1:] - bounds[:-1]) // (self.heads["dim"] + 1)
        return points

    def snapshots(self, positions: list[int]) -> list[Snapshot]:
        """Of the streams as they are stored."""
        return [
            Snapshot(self.ids[at], self.partition_of(at).version.epoch, head, bytes(self.pages[at]))
            for at, head in zip(positions, Head.of_each(self.before.take(positions)), strict=True)
        ]

    def rewrite(self, at: int) -> Rewrite:
        return self.rewrites.get(at) or self.rewrites.setdefault(at, Rewrite())

    def set_open(self, at: int, stream: OpenStream) -> None:
        self.open[at] = stream
        self.opened.add(at)

    def add_findings(self, at: int, events: list[Event], excursions: list[Event]) -> None:
        earlier_events, earlier_excursions = self.findings.get(at, ([], []))
        self.findings[at] = earlier_events + events, earlier_excursions + excursions

    def delete(self, at: int) -> None:
        self.heads[at], self.open[at] = blank_heads(1)[0], None
        self.heads["partition"][at] = self.request.partitions[at]
        self.rewrites[at] = Rewrite()

    def refuse(self, at: int, problem: Problem) -> None:
        """Undo all that the round has done for a stream, whose detector must not have run yet."""
        self.reply.refusals[at], self.rows[at] = problem, b""
        self.heads[at], self.open[at] = self.before[at], None
        self.opened.discard(at)
        for by_position in (self.reply.results, self.rewrites, self.findings):
            by_position.pop(at, None)

    def refuse_partition(self, number: int, problem: Problem) -> None:
        for at in np.flatnonzero(self.before["partition"] == number).tolist():
            self.refuse(at, problem)
