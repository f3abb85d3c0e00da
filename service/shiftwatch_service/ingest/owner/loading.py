"""Filling the table from a partition that has just been claimed."""

import asyncio

import numpy as np

from shiftwatch._interface.compiled import Records
from shiftwatch_service.ingest.owner.table import NO_SLOT, StreamTable
from shiftwatch_service.store.damage import report_damage
from shiftwatch_service.store.packing.heads import HEAD, decode_heads, decode_old_heads
from shiftwatch_service.store.packing.log import replay_log
from shiftwatch_service.store.partitions import StoredPartition

_MOST_INLINE_ITEMS = 200  # heads, and entries of the log


async def load_partition(
    number: int, stored: StoredPartition, table: StreamTable, long_pause: float
) -> None:
    """A stream that is still as this worker last had it keeps its detector."""
    if sum(map(len, stored)) > _MOST_INLINE_ITEMS:
        heads, pages = await asyncio.to_thread(_decode, number, stored, long_pause)
    else:
        heads, pages = _decode(number, stored, long_pause)
    streams = [each.decode(errors="replace") for each in (*stored.heads, *stored.old_heads)]
    known = table.find(streams)
    table.remove(sorted(set(table.slots_in(number).tolist()) - set(known)))
    is_same = (table.heads["revision"].take(known) == heads["revision"]).tolist()
    slots = []
    for stream, slot, page, has_revision in zip(streams, known, pages, is_same, strict=True):
        if slot == NO_SLOT:
            slot = table.add(stream)
        elif not (has_revision and table.pages[slot] == page):
            table.close([slot])
        table.pages[slot] = page
        slots.append(slot)
    table.put_heads(np.array(slots, np.int64), heads)


def _decode(
    number: int, stored: StoredPartition, long_pause: float
) -> tuple[Records, list[bytearray]]:
    current = decode_heads([*stored.heads.values()])
    old = decode_old_heads([*stored.old_heads.values()])
    pages, is_whole = replay_log(current, stored.log, long_pause)
    if not is_whole:
        current["must_be_written"] = True
        report_damage("log", str(number), "some streams of the partition lose their last points")
    heads = np.concatenate([current, old], dtype=HEAD)
    heads["partition"] = number
    return heads, pages + [bytearray() for _ in stored.old_heads]
