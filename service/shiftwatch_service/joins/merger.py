"""The owner's side of joins: making rows of a round's members, and storing what still waits.

The rows and the state that is left are in one commit, so a sample is in one of them once.
"""

import asyncio
import time

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.errors import UNAVAILABLE, Problem
from shiftwatch_service.ingest.batches import Members
from shiftwatch_service.ingest.dispatch.requests import NEEDS_TEMPLATE, TEMPORARY_CODES
from shiftwatch_service.ingest.owner.draft import Draft
from shiftwatch_service.ingest.owner.upgrades import UpgradeGrace
from shiftwatch_service.joins.join import Join
from shiftwatch_service.store.damage import report_damage
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.joins import JoinStore, StoredJoin

_INLINE_SAMPLES = 4_096  # more are merged off the event loop
_SECONDS_BETWEEN_SCHEDULES = 3_600  # each puts off the expiry of a join in which nothing waits


class JoinMerger:
    def __init__(self, database: Database, settings: ServiceSettings) -> None:
        self._store = JoinStore(database)
        self._failover = round(settings.replica_failover.total_seconds() * 1e9)
        self._upgrade_grace = UpgradeGrace(settings.upgrade_grace)

    async def merge(self, draft: Draft) -> None:
        if not (joined := _members_in(draft)):
            return
        if unread := [at for at in joined if draft.ids[at] not in draft.partition_of(at).joins]:
            stored = await self._store.load([draft.ids[at] for at in unread])
            for at, each in zip(unread, stored, strict=True):
                self._read(draft, at, each)
        joins = {at: join for at in draft.pending(joined) if (join := _join_for(draft, at))}

        def add_all() -> None:
            for at, join in joins.items():
                samples, deadline = joined[at]
                unused = join.add(samples, deadline, self._failover) if samples else []
                if not samples:
                    join.release_due(deadline)
                draft.offer(at, join.take_batch(draft.ids[at]))
                draft.reply.results[at].unused = unused

        if sum(draft.batches[at].points for at in joins) > _INLINE_SAMPLES:
            await asyncio.to_thread(add_all)
        else:
            add_all()

    def save(self, draft: Draft) -> None:
        now = time.time()
        for at, batch in draft.request.others.items():
            if not (batch.members and draft.request.partitions[at] in draft.partitions):
                continue
            joins = draft.partition_of(at).joins
            changes = draft.changes_of(at)
            stream = batch.stream
            refusal, join = draft.reply.refusals.get(at), joins.get(stream)
            if refusal or not join:
                joins.pop(stream, None)
                # Forgetting a join that is refused keeps `max_streams` a bound on memory.
                if not (refusal and refusal.code in TEMPORARY_CODES):
                    changes.delete_join(stream)
                continue
            fields = {} if join.is_defined else {"definition": join.encode_definition()}
            changes.set_join(stream, fields | {"entries": join.encode_state()})
            due = join.next_deadline()
            if due != join.due or now - join.scheduled > _SECONDS_BETWEEN_SCHEDULES:
                changes.schedule_join(stream, due)
                join.due, join.scheduled = due, now
            join.is_defined, join.used = True, now

    def _read(self, draft: Draft, at: int, stored: StoredJoin) -> None:
        stream = draft.ids[at]
        if stored.started and not draft.heads["status"][at]:  # its stream has been deleted
            draft.changes_of(at).delete_join(stream)
        elif stored.definition:
            try:
                join = Join.decode(stored.definition, stored.entries or b"")
            except DamagedError as error:
                problem = self._upgrade_grace.refusal(stream, error)
                draft.refuse(at, Problem(problem.status, problem.code, f"stream {stream}: {error}"))
                if problem.code != UNAVAILABLE:  # nothing can be read of it, so it starts afresh
                    report_damage("join", stream, error)
            else:
                draft.partition_of(at).joins[stream] = join


def _members_in(draft: Draft) -> dict[int, Members]:
    return {
        at: members for at in draft.pending(draft.batches) if (members := draft.batches[at].members)
    }


def _join_for(draft: Draft, at: int) -> Join | None:
    """The join, with its batch's template. Without one, the batch is refused or has no samples."""
    batch, joins = draft.batches[at], draft.partition_of(at).joins
    join: Join | None = joins.get(batch.stream)
    if batch.digest in (0, join and join.template.digest):
        return join
    if not batch.template:
        draft.refuse(at, NEEDS_TEMPLATE)
        return None
    if join:
        join.follow(batch.template)
    else:
        join = joins[batch.stream] = Join(batch.template)
    return join
