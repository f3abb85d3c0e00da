"""The compact form of stored points."""

import struct
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from shiftwatch_service.store.pages import PageWriter, last_rows

from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.records import Head, row_size

TIMES = st.sampled_from([-(2**63), 0, 10, 20, 30, 2**63 - 1])
VALUES = st.sampled_from([0.0, -0.0, 1.5, float("nan"), float("inf")])


def row(time, *values):
    return struct.pack(f"<q{len(values)}d", time, *values)


def head_after(rows, dim=1):
    return Head(b"", len(rows) // row_size(dim), dim, 1000, zlib.crc32(rows), 0, 0, 0, 0)


@given(st.integers(1, 2), st.lists(st.tuples(TIMES, VALUES, VALUES, st.booleans())))
def test_points_come_back_bit_for_bit_whichever_worker_wrote_them(dim, points):
    writer, page, rows = PageWriter(), b"", b""
    for time, *values, is_other_worker in points:
        writer = PageWriter(len(page)) if is_other_worker else writer
        page += writer.add_row(new := row(time, *values[:dim]), zlib.crc32(rows))
        rows += new
    assert last_rows([page], head_after(rows, dim), len(points)) == rows


def test_a_steady_constant_takes_a_byte_a_point_and_a_gauge_nine():
    for values, size in {(7,) * 50: 1, tuple(range(50)): 9}.items():
        writer = PageWriter()
        encoded = [writer.add_row(row(15 * at, value), 0) for at, value in enumerate(values)]
        assert set(map(len, encoded[2:])) == {size}


@pytest.mark.parametrize("count", [5, 65])
def test_no_flipped_bit_and_no_cut_gives_other_points(count):
    rows = b"".join(row(15 * at, at // 2) for at in range(2 * count))
    first, second, head = rows[: 16 * count], rows[16 * count :], head_after(rows)
    pages = [
        PageWriter().add_rows(part, zlib.crc32(before), 1, 1000)
        for part, before in [(first, b""), (second, first)]
    ]
    assert last_rows(pages, head, 2 * count) == rows
    for number, page in enumerate(pages):
        whole = int.from_bytes(page)
        flipped = [(whole ^ 1 << bit).to_bytes(len(page)) for bit in range(8 * len(page))]
        for spoilt in [*flipped, *(page[:end] for end in range(len(page)))]:
            with pytest.raises(DamagedError):
                last_rows([*pages[:number], spoilt, *pages[number + 1 :]], head, 2 * count)
