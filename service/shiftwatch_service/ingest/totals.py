"""Counting what became of a request's points."""

import time
from collections.abc import Callable, Sequence

from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Batch, Outcome, Receipt
from shiftwatch_service.telemetry import metrics
from shiftwatch_service.telemetry.refusals import report_points


class RequestTotals:
    """Adds up outcomes as they come, and records the totals in the metrics.

    Args:
        on_event: Called with a stream's id for each event that was committed.
        replayed: The service itself may repeat these points, so duplicates are not reported.
    """

    def __init__(self, protocol: str, on_event: Callable[[str], None], replayed: bool) -> None:
        self._protocol = protocol
        self._on_event = on_event
        self._replayed = replayed
        self._finished: list[Batch] = []
        self._accepted = self._duplicates = self._missing = 0
        self._started = time.perf_counter()

    def add(self, batches: Sequence[Batch], outcomes: Sequence[Outcome]) -> None:
        self._finished += batches
        accepted = 0
        for batch, outcome in zip(batches, outcomes, strict=True):
            if isinstance(outcome, Problem):
                report_points(
                    self._protocol, outcome.code, batch.points, outcome.detail, batch.stream
                )
                continue
            accepted += outcome.accepted
            if outcome.duplicates or outcome.missing or outcome.events or outcome.skipped:
                self._add_details(batch, outcome)
        self._accepted += accepted

    def refuse_unfinished(self, batches: Sequence[Batch], problem: Problem) -> None:
        """Count as refused those of the request's batches that have no outcome."""
        points = sum(each.points for each in batches) - sum(each.points for each in self._finished)
        report_points(self._protocol, problem.code, points, problem.detail)

    def record(self) -> None:
        metrics.record_ingest(
            self._protocol,
            accepted=self._accepted,
            duplicates=0 if self._replayed else self._duplicates,
            missing=self._missing,
            seconds=time.perf_counter() - self._started,
        )

    def _add_details(self, batch: Batch, receipt: Receipt) -> None:
        self._duplicates += receipt.duplicates
        self._missing += receipt.missing
        for reason, count in (receipt.skipped or {}).items():
            report_points(self._protocol, reason.value, count, reason.detail, batch.stream)
        for event in receipt.events:
            self._on_event(batch.stream)
            metrics.record_event(event["kind"])
