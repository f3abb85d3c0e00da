"""A file's points, parsed into temporary storage and handed out oldest first."""

import copy
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Self

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.reader.keys import Key, Rows
from shiftwatch_service.reader.options import count, quote
from shiftwatch_service.reader.parse import Parser

_BLOCK_VALUES = 100_000
_NAME_LENGTH = 190


@dataclass(frozen=True)
class Block:
    """Consecutive points.

    Attributes:
        start: The index of the first.
        values: Shape (n, channels), with NaN where one is missing.
        times: Shape (n,), in UTC, or None if the file has no dates.
        repeats: Shape (n,), equal for the repeats of one measurement, or None with no such key.
    """

    start: int
    values: NDArray[np.float64]
    times: NDArray[np.datetime64] | None
    repeats: NDArray[np.int64] | None = None


class Series:
    """The points of one file.

    Attributes:
        value_columns: The names of the columns that the values came from.
        channels: Those names made fit for a detector: short, and all different.
        time_column: The name of the column that the times came from, if any.
        missing: How many values are missing.
        notes: What was skipped or assumed, as sentences.
        name: Which of the file's series this is, if it has several.
        by: The keys that tell the file's series apart.
        revision: The key that repeats share, if their time does not tell.
    """

    def __init__(self, parser: Parser, keys: list[Key], spool: IO[bytes]) -> None:
        self.value_columns = [column.name for column in parser.values]
        nameless = len(parser.values) == 1 and not parser.values[0].heading
        self.channels = ["value"] if nameless else _distinct(self.value_columns)
        self.time_column = parser.clock.name if parser.clock and parser.clock.dated else None
        self.missing = 0
        self.notes: list[str] = []
        self._spool = spool
        self.name = ""
        self.by: list[Key] = []
        self.revision: Key | None = None
        self._keys = keys
        self._has_clock = parser.clock is not None
        self._record = _record(len(self.channels), len(keys))
        self._length = 0
        self._reversed = False
        self._ranking: NDArray[np.intp] | None = None

    def __len__(self) -> int:
        return self._length

    def describe(self) -> str:
        """Say which columns were used."""
        time = f"time from {quote(self.time_column)}" if self.time_column else "no time column"
        missing = f"; {count(self.missing, 'missing value')}" if self.missing else ""
        names = ", ".join(map(quote, self.value_columns))
        return f"{count(len(self), 'point')} of {names}; {time}{missing}"

    def block(self, start: int, stop: int) -> Block:
        """Return the points from `start` up to `stop` or the end."""
        records = self._records(start, min(stop, len(self)))
        times = (records["time"] * 1000).view("datetime64[ns]") if self.time_column else None
        repeats = records["time"].copy() if self._has_clock else None
        if self.revision:
            repeats = records["keys"][:, self._keys.index(self.revision)].astype(np.int64)
        return Block(start, records["values"].copy(), times, repeats)

    def blocks(self, size: int | None = None, start: int = 0) -> Iterator[Block]:
        """Yield the points from `start` on, `size` at a time."""
        size = size or _BLOCK_VALUES // len(self.channels)
        for first in range(start, len(self), size):
            yield self.block(first, first + size)

    def append(
        self, times: NDArray[np.int64], values: NDArray[np.float64], codes: list[list[int]]
    ) -> None:
        records = np.empty(len(values), self._record)
        records["time"], records["values"] = times, values
        records["keys"] = np.reshape(codes, (len(codes), len(values))).T
        self._spool.write(records.tobytes())
        self._length += len(values)
        self.missing += int(np.isnan(values).sum())

    def arrange(self, order: str) -> None:
        """Set the order of the rows. Only sorting needs memory: a few numbers for each row."""
        self._reversed = order == "reverse"
        if order == "time":
            size = _BLOCK_VALUES // len(self.channels)
            times = [self._load(row, size)["time"].copy() for row in range(0, len(self), size)]
            self._ranking = np.argsort(np.concatenate(times), kind="stable")

    def key_rows(self) -> Rows:
        """The keys and the time of every row, which takes memory for each."""
        size = _BLOCK_VALUES // len(self.channels)
        loaded = (self._load(row, size) for row in range(0, len(self), size))
        pairs = [(each["keys"].copy(), each["time"].copy()) for each in loaded]
        codes, times = map(np.concatenate, zip(*pairs, strict=True))
        by_key = dict(zip(self._keys, codes.T.astype(np.int64), strict=True))
        return Rows(by_key, times if self._has_clock else None)

    def parts(self, *, each: bool = False) -> list[Self]:
        """The file's series, held in memory if there are several. `each` also parts the columns."""
        if not self.by and not (each and len(self.channels) > 1):
            return [self]
        records = self._records(0, len(self))
        codes = records["keys"][:, [self._keys.index(key) for key in self.by]]
        owners = (
            np.unique(codes, axis=0, return_inverse=True)[1].ravel()
            if self.by
            else np.zeros(len(self), np.intp)
        )
        order, values = np.argsort(owners, kind="stable"), [list(key.values) for key in self.by]
        columns = list(range(len(self.channels)))
        parts = []
        for rows in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            key = [own[code] or '""' for own, code in zip(values, codes[rows[0]], strict=True)]
            own = records[rows]
            for chosen in ([column] for column in columns) if each else [columns]:
                names = [*key, self.channels[chosen[0]]] if each and len(columns) > 1 else key
                parts.append(self._part(" ".join(names), own, chosen))
        return parts

    def _part(self, name: str, records: NDArray[np.void], columns: list[int]) -> Self:
        part = copy.copy(self)
        part.name, part.by, part.channels = name, [], [self.channels[each] for each in columns]
        part._record = _record(len(columns), len(self._keys))
        part._spool, part._length, part.missing = io.BytesIO(), 0, 0
        part._reversed, part._ranking = False, None
        part.append(records["time"], records["values"][:, columns], records["keys"].T.tolist())
        return part

    def _records(self, start: int, stop: int) -> NDArray[np.void]:
        if self._ranking is not None and stop - start == len(self):
            return self._load(0, len(self))[self._ranking]
        if self._ranking is not None:
            return np.concatenate([self._load(row, 1) for row in self._ranking[start:stop]])
        if self._reversed:
            return self._load(len(self) - stop, stop - start)[::-1]
        return self._load(start, stop - start)

    def _load(self, row: int, rows: int) -> NDArray[np.void]:
        self._spool.seek(row * self._record.itemsize)
        return np.frombuffer(self._spool.read(rows * self._record.itemsize), self._record)


def _record(channels: int, keys: int) -> np.dtype[np.void]:
    return np.dtype([("time", "i8"), ("values", "f8", (channels,)), ("keys", "i4", (keys,))])


def _distinct(names: list[str]) -> list[str]:
    """Number the later columns that share a name."""
    taken: dict[str, None] = {}
    for name in names:
        unique, number = name[:_NAME_LENGTH], 1
        while unique in taken:
            number += 1
            unique = f"{name[:_NAME_LENGTH]} ({number})"
        taken[unique] = None
    return list(taken)
