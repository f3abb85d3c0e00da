"""What to answer for a stream that this release cannot open."""

import math
import time
from datetime import timedelta

from shiftwatch_service.errors import Problem, damaged, unavailable
from shiftwatch_service.store.errors import DamagedError, NewerFormatError

# After this many grace periods without a newer stream, the next one is taken for a new upgrade.
_PERIODS_BETWEEN_UPGRADES = 4


class UpgradeGrace:
    """Has senders retry a stream of a newer release, for as long as an upgrade may be under way.

    The retry then reaches an upgraded instance. But a sender retries its whole request, so after a
    rollback such a stream would hold up all its others for ever. The grace is therefore one period
    for the worker, however many streams it meets, and is extended only for a stream to which a
    newer instance is still writing.
    """

    def __init__(self, period: timedelta) -> None:
        self._seconds = period.total_seconds()
        self._first_met = self._last_met = -math.inf

    def refusal(self, stream: str, error: DamagedError, last_written: float = 0) -> Problem:
        if not isinstance(error, NewerFormatError):
            return damaged(stream, error)
        now = time.time()
        if now - self._last_met > _PERIODS_BETWEEN_UPGRADES * self._seconds:
            self._first_met = now
        self._last_met = now
        if now < max(self._first_met, last_written) + self._seconds:
            return unavailable(f"stream {stream!r} needs an upgraded instance, as {error}")
        return damaged(stream, f"{error}. Deleting it starts it afresh")
