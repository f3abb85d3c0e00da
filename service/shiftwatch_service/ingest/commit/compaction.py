"""Keeping a partition's log short.

Streams that get points close their own pages. One that is slow, or has ended, would keep the log
from being trimmed, so its page is closed for it.
"""

import numpy as np

from shiftwatch._interface.compiled import Records
from shiftwatch_service.ingest.owner.partition import Partition
from shiftwatch_service.store.packing.log import RECORD_START

# With streams of one pace, the log is a little under three times the records that are still needed.
_MOST_LOG_OVER_NEEDED = 3
_SPARE_BYTES = 64 * 1024
# A look reads all the heads, so there is one when the log has grown by this share.
_GROWTH_SHARE = 1 / 16


def is_worth_a_look(partition: Partition) -> bool:
    growth = partition.next_entry - partition.looked_at
    return growth > max(_GROWTH_SHARE * len(partition.entry_sizes), 16)


def find_overdue(partition: Partition, heads: Records) -> np.ndarray:
    """Which of a partition's heads have records in the part of the log that is too much."""
    partition.looked_at = partition.next_entry
    needed = int(heads["page_bytes"].sum() + RECORD_START * heads["page_points"].sum())
    sizes = np.array(partition.entry_sizes, np.int64).cumsum()
    surplus = sizes.max(initial=0) - _MOST_LOG_OVER_NEEDED * needed - _SPARE_BYTES
    first_kept = partition.first_entry + sizes.searchsorted(surplus)
    return np.flatnonzero((heads["page_points"] > 0) & (heads["first_entry"] < first_kept))


def count_obsolete(partition: Partition, heads: Records) -> int:
    """The entries at the start of the log of which no open page has a record."""
    first_needed = heads["first_entry"][heads["page_points"] > 0].min(initial=partition.next_entry)
    return int(min([first_needed, *partition.pinned])) - partition.first_entry
