"""The times and spans that the batches of one round are judged by."""

import time

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.ingest.selection.ordering import MAX_CLOCK_SKEW
from shiftwatch_service.store.packing.log import PAUSES_ALIVE


class Timing:
    """Make one for a worker, and `refresh` it before each use.

    Attributes:
        now: In Unix seconds.
        horizon: The time, in nanoseconds, after which a point is in the future.
        replica_failover: The setting, in nanoseconds.
        long_pause: In seconds. `stream_min_silence` alone protects a stream that pauses for less.
    """

    __slots__ = ("horizon", "long_pause", "now", "replica_failover")

    def __init__(self, settings: ServiceSettings) -> None:
        self.replica_failover = round(settings.replica_failover.total_seconds() * 1e9)
        self.long_pause = settings.stream_min_silence.total_seconds() / PAUSES_ALIVE
        self.refresh()

    def refresh(self) -> None:
        nanoseconds = time.time_ns()
        self.now, self.horizon = nanoseconds / 1e9, nanoseconds + MAX_CLOCK_SKEW
