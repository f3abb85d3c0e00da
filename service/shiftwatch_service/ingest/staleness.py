"""Tell the streams whose data has stopped."""

import time
from collections.abc import Iterable, Mapping

import numpy as np

from shiftwatch_service.store.records import NO_TIME, Head, RecentTimes
from shiftwatch_service.store.streams import StreamStore

_MISSED_INTERVALS = 5
_LEAST_SILENCE = 30  # seconds: senders hold points back to batch them
_SILENCE_WITHOUT_INTERVAL = 3_600
_LATEST = 2**63 - 1


async def find_stale(store: StreamStore, heads: Mapping[str, Head]) -> set[str]:
    """Those whose last point is several of their intervals old, by its own time or by ours."""
    now = time.time()
    silences = {
        stream: now - min(head.written, head.last_time / 1e9)
        for stream, head in heads.items()
        if head.last_time != NO_TIME
    }
    silent = [stream for stream, silence in silences.items() if silence > _LEAST_SILENCE]
    recent = await latest_times(store, silent)
    return {
        stream
        for key, times in recent.items()
        if silences[stream := key.decode()]
        > (_MISSED_INTERVALS * longest_gap(times) or _SILENCE_WITHOUT_INTERVAL)
    }


async def latest_times(store: StreamStore, streams: Iterable[str]) -> dict[bytes, RecentTimes]:
    """By id, the times of each stream's last few points."""
    return await store.recent_times([(store.address(stream), _LATEST) for stream in streams])


def longest_gap(recent: RecentTimes) -> float:
    """In seconds. It stands for the interval, as points may come in bursts."""
    return float(np.diff(recent.times / 1e9).max(initial=0))
