"""Counting what became of a request's points."""

import time
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import Self

from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Receipt
from shiftwatch_service.ingest.jobs import Append
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.telemetry import metrics


class Account:
    """Use it in `with`. If a problem ends the block, the points not yet entered count as refused.

    Args:
        on_event: Called with a stream's id for each event that was committed.
        replayed: The service itself may repeat these points, so duplicates are not reported.
    """

    def __init__(
        self, protocol: str, points: int, on_event: Callable[[str], None], replayed: bool = False
    ) -> None:
        self.refusals: list[Problem] = []
        self._protocol = protocol
        self._points = points
        self._on_event = on_event
        self._replayed = replayed
        self._accepted = self._duplicates = self._missing = self._refused = 0
        self._started = time.perf_counter()

    def enter(self, jobs: Iterable[Append]) -> None:
        for job in jobs:
            if job.refusal:
                self.refusals.append(job.refusal)
                self._refused += len(job.batch.values)
                metrics.record_refusal(self._protocol, job.refusal.code, len(job.batch.values))
            else:
                self.enter_receipt(job.receipt)

    def enter_receipt(self, receipt: Receipt) -> None:
        self._accepted += receipt.accepted
        self._duplicates += receipt.duplicates
        self._missing += receipt.missing
        for event in receipt.events:
            self._on_event(event["stream"])
            metrics.record_event(event["kind"])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        if isinstance(error, Problem | StoreError):
            unfinished = self._points - self._accepted - self._duplicates - self._refused
            metrics.record_refusal(
                self._protocol, getattr(error, "code", "unavailable"), unfinished
            )
        metrics.record_ingest(
            self._protocol,
            accepted=self._accepted,
            duplicates=0 if self._replayed else self._duplicates,
            missing=self._missing,
            seconds=time.perf_counter() - self._started,
        )
