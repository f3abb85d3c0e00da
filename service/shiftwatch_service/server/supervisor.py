"""Keeping several worker processes running."""

import logging
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.context import ForkServerContext, SpawnContext
from multiprocessing.process import BaseProcess

from shiftwatch_service.server.hangups import handle_hangups, hold_hangups, ignore_hangups

log = logging.getLogger(__name__)


def supervise(
    work: Callable[[], None],
    count: int,
    on_stop: Callable[[], None],
    on_hangup: Callable[[], object],
) -> None:
    """Run `work` in so many processes, until this one is interrupted.

    A process that a signal ends is replaced, and one that fails stops them all. A SIGHUP is
    passed on to them after `on_hangup`, which prepares `work` for any that start later.
    """
    context = _context()
    workers: list[BaseProcess] = []

    def pass_on(number: int, _: object) -> None:
        on_hangup()
        for pid in (each.pid for each in workers if each.pid):
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    try:
        while True:
            hold_hangups()  # a process inherits this, and so survives one while it starts
            while len(workers) < count:
                worker = context.Process(target=_work_while_supervised, args=[work])
                worker.start()
                workers.append(worker)
            handle_hangups(pass_on)
            multiprocessing.connection.wait([each.sentinel for each in workers])
            for ended in [each for each in workers if not each.is_alive()]:
                workers.remove(ended)
                log.warning("A worker ended", extra={"pid": ended.pid, "status": ended.exitcode})
                if (ended.exitcode or 0) > 0:
                    sys.exit(ended.exitcode)
    finally:
        ignore_hangups()
        on_stop()
        while running := [each for each in workers if each.is_alive()]:
            for each in running:  # again and again, since one that is just starting may miss it
                each.terminate()
            running[0].join(1)


def _context() -> ForkServerContext | SpawnContext:
    """Fork workers from a process that has loaded everything, where forking is safe."""
    if sys.platform != "linux":
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["shiftwatch_service.server.preloaded"])
    return context


def _work_while_supervised(work: Callable[[], None]) -> None:
    threading.Thread(target=_stop_after_supervisor, daemon=True).start()
    work()


def _stop_after_supervisor() -> None:
    if supervisor := multiprocessing.parent_process():
        supervisor.join()
        signal.raise_signal(signal.SIGTERM)
