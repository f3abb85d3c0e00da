"""The compact form of stored points."""

import struct
import zlib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.packing.heads import blank_heads
from shiftwatch_service.store.packing.log import append_records, encode_entry, replay_log
from shiftwatch_service.store.packing.pages import (
    END,
    _encode,
    closed_pages,
    decode_page,
    verified_rows,
)
from shiftwatch_service.store.records import as_table

TIMES = st.sampled_from([-(2**63), 0, 10, 20, 30, 2**63 - 1])
VALUES = st.sampled_from([0.0, -0.0, 1.5, float("nan"), float("inf")])


def row(time, *values):
    return struct.pack(f"<q{len(values)}d", time, *values)


def pages_of(rows, dim=1, before=b""):
    return [each[END.size :] for each in closed_pages(rows, dim, zlib.crc32(before), 0)]


@settings(deadline=None)
@given(st.integers(1, 2), st.lists(st.tuples(TIMES, VALUES, VALUES)))
def test_points_come_back_bit_for_bit_from_closed_pages(dim, points):
    rows = b"".join(row(time, *values[:dim]) for time, *values in points)
    assert verified_rows(pages_of(rows, dim), dim, zlib.crc32(rows)) == rows


@settings(deadline=None)
@given(st.integers(1, 2), st.lists(st.lists(st.tuples(TIMES, VALUES, VALUES), min_size=1)))
def test_the_log_gives_back_the_points_and_the_head_of_the_owner_that_wrote_it(dim, batches):
    heads, entries, rows = blank_heads(1), [], b""
    heads["dim"], heads["revision"] = dim, 7
    stored = heads.copy()
    for now, points in enumerate(batches):
        rows += (new := b"".join(row(time, *values[:dim]) for time, *values in points[:64]))
        words = np.frombuffer(new, np.int64)
        bounds, order = np.array([0, len(words)]), np.array([0])
        records, starts = append_records(heads, words, bounds, order, float(now), 100.0)
        entries.append(encode_entry(records[: starts[-1]].tobytes(), now))
    [page], is_whole = replay_log(stored, entries, 100.0)
    assert (decode_page(bytes(page), dim), is_whole) == (rows, True)
    assert stored.tolist() == heads.tolist()


@pytest.mark.parametrize(
    ("time_of", "value_of", "size"),
    [(lambda at: 15 * at, lambda _: 7, 1), (lambda at: 15 * at, float, 9), (np.square, float, 13)],
    ids=["a steady constant", "a steady gauge", "a gauge at uneven times"],
)
def test_the_bytes_of_a_point(time_of, value_of, size):
    rows = [row(time_of(at), value_of(at)) for at in range(50)]
    short, long = (_encode(as_table(b"".join(each), 1)) for each in (rows[:10], rows))
    assert len(long) - len(short) == 40 * size


def test_a_closed_page_stores_what_repeats_once():
    values = np.random.default_rng(0).random(8)
    [page] = pages_of(b"".join(row(15 * at, values[at % 8]) for at in range(256)))
    assert len(page) < 256


@pytest.mark.parametrize("count", [5, 65])
def test_no_flipped_bit_and_no_cut_gives_other_points(count):
    rows = b"".join(row(15 * at, at // 2) for at in range(2 * count))
    first, second, checksum = rows[: 16 * count], rows[16 * count :], zlib.crc32(rows)
    pages = pages_of(first) + pages_of(second, before=first)
    assert verified_rows(pages, 1, checksum) == rows
    for number, page in enumerate(pages):
        whole = int.from_bytes(page)
        flipped = [(whole ^ 1 << bit).to_bytes(len(page)) for bit in range(8 * len(page))]
        for spoilt in [*flipped, *(page[:end] for end in range(1, len(page)))]:
            with suppress(DamagedError):  # some bits of an LZ4 block make no difference
                stored = [*pages[:number], spoilt, *pages[number + 1 :]]
                assert verified_rows(stored, 1, checksum) == rows
