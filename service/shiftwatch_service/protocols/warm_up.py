"""Compiling all that a sample passes through before the first one comes."""

import numpy as np

import shiftwatch as sw
from shiftwatch_service.ingest.selection.points import find_doubtful, note_moves
from shiftwatch_service.protocols.scrapes import decode_scrape
from shiftwatch_service.store.packing import log, pages
from shiftwatch_service.store.packing.heads import blank_heads
from shiftwatch_service.store.records import SINGLE_ROW


def warm_up() -> None:
    """Compile it, or load it from numba's cache."""
    sw.warm_up()
    decode_scrape(b"", 0)
    heads, none, words = blank_heads(0), np.zeros(0, np.int64), np.frombuffer(b"", np.int64)
    find_doubtful(heads, none, none, words, none, 0)
    note_moves(heads, words, none)
    log.append_records(heads, words, none, none, 0.0, 0.0)
    log.replay_log(heads, [], 0.0)
    list(pages.closed_pages(SINGLE_ROW.pack(0, 0), 1, 0, 1))
    pages.decode_page(b"", 1)
