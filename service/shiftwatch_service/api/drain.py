"""Ending long-lived connections in good order when a worker stops."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

# How `drain_timeout` is spent: on requests, on deliveries, and the rest on
# ending processes.
REQUESTS_SHARE = 0.6
DELIVERIES_SHARE = 0.2

Closer = Callable[[], Awaitable[None]]


class Drain:
    def __init__(self) -> None:
        self.stopping = asyncio.Event()
        self._closers: dict[Closer, asyncio.Event] = {}
        self._deadline = -math.inf

    @property
    def seconds_left(self) -> float:
        """Of those that `run` was given."""
        return max(0.0, self._deadline - time.monotonic())

    @contextmanager
    def closing_with(self, close: Closer) -> Iterator[None]:
        """Have `close` called if the worker stops during the block, which should then end."""
        ended = self._closers[close] = asyncio.Event()
        try:
            yield
        finally:
            del self._closers[close]
            ended.set()

    async def run(self, seconds: float) -> None:
        """Tell every connection to close, and wait a while for them to do so."""
        self.stopping.set()
        self._deadline = time.monotonic() + seconds
        steps = [step for close, ended in self._closers.items() for step in (close(), ended.wait())]
        if steps:
            await asyncio.wait(map(asyncio.ensure_future, steps), timeout=seconds)
