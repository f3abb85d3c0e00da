"""Sending changes to the store: one call at a time for a partition, with all that has gathered."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile

from shiftwatch_service.errors import Problem, unavailable
from shiftwatch_service.ingest.dispatch.requests import MOVED
from shiftwatch_service.ingest.owner.partition import Partition
from shiftwatch_service.store.commits import Changes, Commit, commit
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError

Failures = dict[int, Problem]  # by partition


@dataclass(slots=True)
class _Waiting:
    changes: Sequence[tuple[Partition, Changes]]
    when_full: bool
    done: asyncio.Future[Failures]


class Committer:
    """In a cluster each partition has a queue, so that one node's failure holds up no other's."""

    def __init__(self, database: Database, lose: Callable[[Partition], None]) -> None:
        self._database, self._lose = database, lose
        self._queues: dict[int | None, list[_Waiting]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def commit(
        self, changes: Sequence[tuple[Partition, Changes]], *, when_full: bool
    ) -> Failures:
        """A partition that has no changes is still checked to be this worker's.

        Changes that fail with `MOVED` were not applied. Others may have been, and then the next
        commit finds another version, so that the partition is loaded again.
        """
        if not self._database.is_clustered:
            return await self._enqueue(None, changes, when_full)
        waits = [self._enqueue(each[0].number, [each], when_full) for each in changes]
        return {
            number: why for each in await asyncio.gather(*waits) for number, why in each.items()
        }

    async def close(self) -> None:
        """Give up the commits for which no one waits any more."""
        while self._tasks:
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks, timeout=1)

    def _enqueue(
        self, name: int | None, changes: Sequence[tuple[Partition, Changes]], when_full: bool
    ) -> asyncio.Future[Failures]:
        if name not in self._queues:
            self._queues[name] = []
            self._tasks.add(task := asyncio.create_task(self._drain(name)))
            task.add_done_callback(self._tasks.discard)
        waiting = _Waiting(changes, when_full, asyncio.get_running_loop().create_future())
        self._queues[name].append(waiting)
        return waiting.done

    async def _drain(self, name: int | None) -> None:
        queue = self._queues[name]
        try:
            while queue:
                group = list(takewhile(lambda each: each.when_full == queue[0].when_full, queue))
                started, failures = time.monotonic(), await self._send(group)
                if failures and time.monotonic() - started >= self._database.timeout:
                    # Those behind would wait as long again for a server that does not answer.
                    refusal, behind = next(iter(failures.values())), queue[len(group) :]
                    for each in behind:
                        _finish(each, dict.fromkeys((own for own, _ in each.changes), refusal))
                    del queue[len(group) :]
                for each in group:
                    _finish(each, failures)
                del queue[: len(group)]
        finally:
            del self._queues[name]
            for each in queue:
                each.done.cancel()

    async def _send(self, group: Sequence[_Waiting]) -> dict[Partition, Problem]:
        gathered: dict[Partition, list[Changes]] = defaultdict(list)
        for waiting in group:
            for partition, changes in waiting.changes:
                gathered[partition].append(changes)
        failures = {each: MOVED for each in gathered if not each.is_held}
        commits = {}
        for partition in gathered.keys() - failures.keys():
            partition.attempts += 1
            version = partition.version._replace(commits=partition.attempts)
            commits[partition] = Commit(
                partition.number, partition.version, version, gathered[partition]
            )
        try:
            fenced = await commit(self._database, [*commits.values()], when_full=group[0].when_full)
        except StoreError as error:
            return failures | dict.fromkeys(commits, unavailable(str(error)))
        for partition, each in commits.items():
            if partition.number in fenced:
                failures[partition] = MOVED
                self._lose(partition)
            else:
                partition.version = each.version
                partition.entry_sizes.extend(len(c.entry) for c in each.changes if c.entry)
        return failures


def _finish(waiting: _Waiting, failures: dict[Partition, Problem]) -> None:
    if not waiting.done.done():
        own = (partition for partition, _ in waiting.changes if partition in failures)
        waiting.done.set_result({each.number: failures[each] for each in own})
