"""Tell the streams whose data has stopped."""

import time
from collections.abc import Iterable, Mapping

import numpy as np

from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.packing.heads import Head
from shiftwatch_service.store.records import NO_TIME
from shiftwatch_service.store.streams import RecentRows

_MISSED_INTERVALS = 5
_LEAST_SILENCE = 30  # seconds: senders hold points back to batch them
_SILENCE_WITHOUT_INTERVAL = 3_600
_LATEST = 2**63 - 1


async def find_stale(streams: Streams, heads: Mapping[str, Head]) -> set[str]:
    """Those whose last point is several of their intervals old, by its own time or by ours."""
    now = time.time()
    silences = {
        stream: now - min(head.written, head.last_time / 1e9)
        for stream, head in heads.items()
        if head.last_time != NO_TIME
    }
    silent = [stream for stream, silence in silences.items() if silence > _LEAST_SILENCE]
    return {
        stream
        for stream, recent in (await latest_points(streams, silent)).items()
        if silences[stream] > (_MISSED_INTERVALS * longest_gap(recent) or _SILENCE_WITHOUT_INTERVAL)
    }


async def latest_points(streams: Streams, ids: Iterable[str]) -> dict[str, RecentRows]:
    """By id, each stream's last few."""
    return await streams.since(dict.fromkeys(ids, _LATEST))


def longest_gap(recent: RecentRows) -> float:
    """In seconds. It stands for the interval, as points may come in bursts."""
    return float(np.diff(recent.times().times / 1e9).max(initial=0))
