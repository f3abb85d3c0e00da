"""Telling a sender of the samples that the engine did not store."""

from collections import Counter

import numpy as np

from shiftwatch._interface.histograms import MAX_BUCKETS
from shiftwatch_service.ingest.batches import Receipt, Skipped
from shiftwatch_service.ingest.dispatch.requests import Reply, Write
from shiftwatch_service.ingest.selection.ordering import count_late
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.joins.alignment import Skip
from shiftwatch_service.protocols.samples import FUTURE, Refusal
from shiftwatch_service.store.records import NO_RECENT_TIMES
from shiftwatch_service.telemetry import metrics
from shiftwatch_service.telemetry.refusals import report_points

_REFUSALS: dict[str, Refusal] = {
    Skip.FUTURE: FUTURE,
    Skip.REPLICA: Refusal(Skipped.REPLICA.value),
    Skip.LATE: Refusal("late", "a value came after its join had stopped waiting for it"),
    Skip.AMBIGUOUS: Refusal("ambiguous", "two series match the same channel of one stream"),
    Skip.EXCESS_BUCKET: Refusal("bucket", f"a histogram has more than {MAX_BUCKETS:,} buckets"),
}


async def count_refused(
    request: Write, reply: Reply[Receipt], protocol: str, streams: Streams
) -> Counter[Refusal]:
    """It also reports the samples of joins that are in no row. The engine reports the others."""
    refused: Counter[Refusal] = Counter()
    unused: Counter[str] = Counter()
    passed: dict[str, list[int]] = {}
    for at, problem in reply.refusals.items():
        refused[Refusal(problem.code, problem.detail)] += request.batch(at).points
    for at, receipt in reply.results.items():
        if receipt.skipped and Skipped.FUTURE in receipt.skipped:
            refused[FUTURE] += receipt.skipped[Skipped.FUTURE]
        for why, time in receipt.unused:
            unused[why] += 1
            if why == Skip.PASSED:
                passed.setdefault(request.streams[at], []).append(time)
    for why in unused.keys() & _REFUSALS.keys():
        refused[refusal := _REFUSALS[why]] += unused[why]
        report_points(protocol, refusal.reason, unused[why], refusal.detail)
    # Samples that came after later ones are duplicates if their rows were stored.
    if late := await _count_late(streams, passed) if passed else 0:
        report_points(protocol, Skipped.LATE.value, late, Skipped.LATE.detail, min(passed))
    if duplicates := unused[Skip.DUPLICATE] + unused[Skip.PASSED] - late:
        metrics.record_duplicates(protocol, duplicates)
    return refused


async def _count_late(streams: Streams, times: dict[str, list[int]]) -> int:
    """How many of these times, by stream, are those of no point that their stream has had."""
    found = await streams.since({stream: min(each) for stream, each in times.items()})
    return sum(
        count_late(
            np.array(each, np.int64), found[stream].times() if stream in found else NO_RECENT_TIMES
        )
        for stream, each in times.items()
    )
