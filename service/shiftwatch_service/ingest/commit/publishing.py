"""Committing a round, and only then putting it in the table."""

from collections import deque
from collections.abc import Callable

import numpy as np

from shiftwatch_service.ingest.commit.blocks import write_changes
from shiftwatch_service.ingest.commit.committer import Committer
from shiftwatch_service.ingest.owner.partition import Partition
from shiftwatch_service.ingest.owner.round import Round
from shiftwatch_service.ingest.owner.table import NO_SLOT, StreamTable
from shiftwatch_service.ingest.selection.timing import Timing
from shiftwatch_service.store.damage import report_damage
from shiftwatch_service.store.packing.heads import Status


async def commit_round(
    round: Round,
    table: StreamTable,
    committer: Committer,
    timing: Timing,
    lose: Callable[[Partition], None],
) -> None:
    """The batches of a partition that fails are refused."""
    timing.refresh()
    partitions, heads = round.partitions, round.heads
    pins = np.zeros(max(partitions) + 1, np.int64)
    pins[list(partitions)] = [each.next_entry for each in partitions.values()]
    is_first = heads["page_points"] == 0
    heads["first_entry"][is_first] = pins.take(heads["partition"][is_first], mode="clip")
    pieces = write_changes(round, timing)
    changes = [(partitions[number], each) for number, each in round.changes.items()]
    # Deleting, and closing pages so that the log can be trimmed, must go on when Redis is full.
    when_full = not any(round.rows) and not round.batches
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
        round.refuse_partition(number, problem)
    published = [n for n, each in partitions.items() if each.is_held and n not in failures]
    is_published = np.ones(len(heads), np.bool_)
    if len(published) < len(set(round.request.partitions)):
        is_published = np.isin(heads["partition"], published)
        abandon(round, table, np.flatnonzero(~is_published).tolist())
        pieces = [each if is_ok else b"" for each, is_ok in zip(pieces, is_published, strict=True)]
    _publish(round, table, is_published, pieces)


def abandon(round: Round, table: StreamTable, positions: list[int]) -> None:
    """Drop the detectors and the joins, which may be ahead of the store."""
    table.close(table.find(round.ids[at] for at in positions))
    for at in positions:
        if partition := round.partitions.get(round.request.partitions[at]):
            partition.joins.pop(round.ids[at], None)


def _publish(
    round: Round, table: StreamTable, is_published: np.ndarray, pieces: list[bytes]
) -> None:
    slots, heads = np.array(round.slots, np.int64), round.heads
    for at, rewrite in round.rewrites.items():
        stream, slot, pieces[at] = round.ids[at], round.slots[at], b""
        if not is_published[at]:
            continue
        if rewrite.damage:
            report_damage("stream", stream, rewrite.damage)
            table.close([slot])
        if heads["status"][at] == Status.ABSENT:
            round.partition_of(at).joins.pop(stream, None)
            table.remove([slot])
            slots[at] = NO_SLOT
        elif slot == NO_SLOT:
            slots[at] = table.add(stream)
        else:
            table.pages[slot] = bytearray()
    deque(map(bytearray.extend, round.pages, pieces), maxlen=0)
    chosen = np.flatnonzero(is_published & (slots != NO_SLOT))
    table.put_heads(slots[chosen], heads.take(chosen))
    for at in round.opened:
        if is_published[at] and heads["has_moved"][at] and (opened := round.open[at]):
            table.keep_open(slots.item(at), opened)
        elif is_published[at]:
            table.close([slots.item(at)])
