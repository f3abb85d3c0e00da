"""Committing a round, and only then putting it in the table."""

from collections import deque
from collections.abc import Callable

import numpy as np

from shiftwatch_service.ingest.commit.blocks import write_changes
from shiftwatch_service.ingest.commit.committer import Committer
from shiftwatch_service.ingest.owner.draft import Draft
from shiftwatch_service.ingest.owner.partition import Partition
from shiftwatch_service.ingest.owner.table import NO_SLOT, StreamTable
from shiftwatch_service.ingest.selection.timing import Timing
from shiftwatch_service.store.damage import report_damage
from shiftwatch_service.store.packing.heads import Status


async def commit_round(
    draft: Draft,
    table: StreamTable,
    committer: Committer,
    timing: Timing,
    lose: Callable[[Partition], None],
) -> None:
    """The batches of a partition that fails are refused."""
    timing.refresh()
    partitions, heads = draft.partitions, draft.heads
    pins = np.zeros(max(partitions) + 1, np.int64)
    pins[list(partitions)] = [each.next_entry for each in partitions.values()]
    is_first = heads["page_points"] == 0
    heads["first_entry"][is_first] = pins.take(heads["partition"][is_first], mode="clip")
    pieces = write_changes(draft, timing)
    changes = [(partitions[number], each) for number, each in draft.changes.items()]
    # Deleting, and closing pages so that the log can be trimmed, must go on when Redis is full.
    when_full = not any(draft.rows) and not draft.batches
    for number, partition in partitions.items():
        partition.pinned.append(pins.item(number))
    try:
        failures = await committer.commit(changes, when_full=when_full)
    except BaseException:  # it may yet be applied, and the table would then lack it
        for partition in partitions.values():
            lose(partition)
        raise
    finally:
        for number, partition in partitions.items():
            partition.pinned.remove(pins.item(number))
    for number, problem in failures.items():
        draft.refuse_partition(number, problem)
    published = [n for n, each in partitions.items() if each.is_held and n not in failures]
    is_published = np.ones(len(heads), np.bool_)
    if len(published) < len(set(draft.request.partitions)):
        is_published = np.isin(heads["partition"], published)
        abandon(draft, table, np.flatnonzero(~is_published).tolist())
        pieces = [each if is_ok else b"" for each, is_ok in zip(pieces, is_published, strict=True)]
    _publish(draft, table, is_published, pieces)


def abandon(draft: Draft, table: StreamTable, positions: list[int]) -> None:
    """Drop the detectors and the joins, which may be ahead of the store."""
    table.close(table.find(draft.ids[at] for at in positions))
    for at in positions:
        if partition := draft.partitions.get(draft.request.partitions[at]):
            partition.joins.pop(draft.ids[at], None)


def _publish(
    draft: Draft, table: StreamTable, is_published: np.ndarray, pieces: list[bytes]
) -> None:
    slots, heads = np.array(draft.slots, np.int64), draft.heads
    for at, rewrite in draft.rewrites.items():
        stream, slot, pieces[at] = draft.ids[at], draft.slots[at], b""
        if not is_published[at]:
            continue
        if rewrite.damage:
            report_damage("stream", stream, rewrite.damage)
            table.close([slot])
        if heads["status"][at] == Status.ABSENT:
            draft.partition_of(at).joins.pop(stream, None)
            table.remove([slot])
            slots[at] = NO_SLOT
        elif slot == NO_SLOT:
            slots[at] = table.add(stream)
        else:
            table.pages[slot] = bytearray()
    deque(map(bytearray.extend, draft.pages, pieces), maxlen=0)
    chosen = np.flatnonzero(is_published & (slots != NO_SLOT))
    table.put_heads(slots[chosen], heads.take(chosen))
    for at in draft.opened:
        if is_published[at] and heads["has_moved"][at] and (opened := draft.open[at]):
            table.keep_open(slots.item(at), opened)
        elif is_published[at]:
            table.close([slots.item(at)])
