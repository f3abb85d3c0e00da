"""Running detectors without holding up the event loop, or one another."""

import asyncio
import math
import os
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")
# A computation that yields wherever it can be paused, and returns its result.
Steps: TypeAlias = Generator[None, None, Result]

# Work is counted in values. This much takes about a millisecond, too little to pay for a thread.
INLINE_WORK = 2048
# Examining a change in a stream wider than this takes tens of milliseconds, at any point.
MAX_INLINE_DIM = 12
# Little work can still take long, as when hundreds of streams change in the same scrape.
_INLINE_SLICE_SECONDS = 0.005
# After this long a computation goes to the back of the threads' queue.
_THREAD_SLICE_SECONDS = 0.02


class Executor:
    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(max(2, os.cpu_count() or 1), "detect")

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def run(self, steps: Steps[Result], work: int) -> Result:
        """Run a computation in slices: on a thread if the work is large, and else on the loop."""
        while True:
            if work > INLINE_WORK:
                loop = asyncio.get_running_loop()
                end = await loop.run_in_executor(
                    self._threads, _run_slice, steps, _THREAD_SLICE_SECONDS
                )
            else:
                end = _run_slice(steps, _INLINE_SLICE_SECONDS)
            if end:
                return end[0]
            await asyncio.sleep(0)


def run_to_end(steps: Steps[Result]) -> Result:
    while not (end := _run_slice(steps, math.inf)):
        pass
    return end[0]


def _run_slice(steps: Steps[Result], seconds: float) -> tuple[Result] | None:
    """Returns the result, in a tuple, if the computation ended."""
    deadline = perf_counter() + seconds
    try:
        next(steps)
        while perf_counter() < deadline:
            next(steps)
    except StopIteration as end:
        return (end.value,)
    return None
