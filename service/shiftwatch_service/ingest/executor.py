"""Running detectors without holding up the event loop."""

import asyncio
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter
from typing import TypeVar

Item = TypeVar("Item")

# Work is counted in values. This much takes about a millisecond, too little to pay for a thread.
INLINE_WORK = 2048
# Little work can still take long, as when hundreds of streams change in the same scrape.
_SLICE_SECONDS = 0.005


class Executor:
    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(max(2, os.cpu_count() or 1), "detect")

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    async def for_each(
        self, items: Sequence[Item], step: Callable[[Item], None], work: int
    ) -> None:
        """Call `step` on each item: on a thread if the work is large, and else in short slices."""
        if work > INLINE_WORK:
            await asyncio.get_running_loop().run_in_executor(self._threads, list, map(step, items))
            return
        deadline = perf_counter() + _SLICE_SECONDS
        for item in items:
            if perf_counter() > deadline:
                await asyncio.sleep(0)
                deadline = perf_counter() + _SLICE_SECONDS
            step(item)
