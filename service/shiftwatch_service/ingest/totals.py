"""Counting what became of a request's points."""

from shiftwatch_service.ingest.batches import Receipt
from shiftwatch_service.ingest.dispatch.requests import Reply, Write
from shiftwatch_service.store.records import SINGLE_ROW
from shiftwatch_service.telemetry import metrics
from shiftwatch_service.telemetry.refusals import report_points


def record_totals(
    request: Write, reply: Reply[Receipt], protocol: str, replayed: bool, seconds: float
) -> None:
    """A plain batch with neither a receipt nor a refusal was accepted whole."""
    rows, streams = request.rows, request.streams
    answered = sum(len(rows[at]) for at in (*reply.results, *reply.refusals))
    accepted = (sum(map(len, rows)) - answered) // SINGLE_ROW.size
    duplicates = missing = 0
    for at, problem in reply.refusals.items():
        report_points(protocol, problem.code, request.batch(at).points, problem.detail, streams[at])
    for at, receipt in reply.results.items():
        accepted += receipt.accepted
        duplicates += 0 if replayed else receipt.duplicates
        missing += receipt.missing
        for reason, count in (receipt.skipped or {}).items():
            report_points(protocol, reason.value, count, reason.detail, streams[at])
        for event in receipt.events:
            metrics.record_event(event["kind"])
    metrics.record_ingest(
        protocol, accepted=accepted, duplicates=duplicates, missing=missing, seconds=seconds
    )
