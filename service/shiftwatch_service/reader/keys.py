"""Which columns say what series a row belongs to, and which says what it is a repeat of."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.reader.survey import Column

Codes = NDArray[np.int64]

SERIES_NAME = re.compile(
    r"(?:host|server|node|instance|machine|device|sensor|pod|shard|series|metric|bench(?:mark)?"
    r"|test)(?:[_ .]?(?:name|id))?|name"
)
REVISION_NAME = re.compile(
    r"(?:git[_ ]?)?(?:commit|rev(?:ision)?|sha|build)(?:[_ .]?(?:id|sha|hash|no|number))?"
)
REPEAT_NAME = re.compile(r"(?:rep(?:eat|etition|licate)?|run|iter(?:ation)?|trial|attempt|round)")
# A column with more values than this identifies rows, and is no longer followed.
_MOST_VALUES = 100_000
# In the order of time, the rows of several series alternate. A remark stays for a while.
_ALTERNATING_SHARE = 0.6
# A key with fewer values, or with more rows for each, marks eras and not repeats.
_FEWEST_REVISIONS, _MOST_REPEATS = 8, 100


class Key:
    """Numbers the values of a column that may be a key, in the order in which they appear."""

    def __init__(self, column: Column, *, is_named: bool = False) -> None:
        self.column = column
        self.values: dict[str, int] = {}
        self._is_named = is_named

    @property
    def is_usable(self) -> bool:
        return self._is_named or len(self.values) <= _MOST_VALUES

    def codes(self, cells: Sequence[str]) -> list[int]:
        if not self.is_usable:
            return [0] * len(cells)
        return [self.values.setdefault(cell.strip(), len(self.values)) for cell in cells]

    def is_called(self, pattern: re.Pattern[str]) -> bool:
        return pattern.fullmatch(self.column.heading.lower()) is not None


@dataclass(frozen=True)
class Rows:
    """Each key's codes for every row, and the rows' times if they have any."""

    codes: dict[Key, Codes]
    times: Codes | None

    def owners(self, keys: Sequence[Key]) -> Codes:
        """A number for each combination of the keys' values, in the order of their codes."""
        owners = np.zeros(len(next(iter(self.codes.values()))), np.int64)
        for key in keys:
            owners = np.unique(owners * len(key.values) + self.codes[key], return_inverse=True)[1]
        return owners


def find_revision_key(rows: Rows, candidates: Sequence[Key]) -> Key | None:
    """The column, such as a commit, whose rows are repeats of one measurement."""
    for key in sorted(candidates, key=lambda each: not each.is_called(REVISION_NAME)):
        codes, count = rows.codes[key], len(key.values)
        is_in_blocks = np.count_nonzero(np.diff(codes)) == count - 1
        if rows.times is not None:
            is_in_blocks = is_in_blocks and not _alternates(key, rows, [], rows.times)
        is_few_each = count < len(codes) <= _MOST_REPEATS * count
        is_likely = key.is_called(REVISION_NAME) or (is_in_blocks and is_few_each)
        if is_likely and count >= _FEWEST_REVISIONS and not key.is_called(SERIES_NAME):
            return key
    return None


def find_series_keys(rows: Rows, candidates: Sequence[Key], revision: Key | None) -> list[Key]:
    """Each must tell apart rows that those before it do not, so a status splits no series."""
    length = len(next(iter(rows.codes.values())))
    times = rows.times if revision is None else rows.codes[revision]
    found: list[Key] = []
    for key in sorted(candidates, key=lambda k: (not k.is_called(SERIES_NAME), -len(k.values))):
        if key is revision or key.is_called(REPEAT_NAME) or 2 * len(key.values) > length:
            continue
        is_named_block = times is None and key.is_called(SERIES_NAME)
        if is_named_block or _alternates(
            key, rows, found, np.arange(length) if times is None else times
        ):
            found.append(key)
    return sorted(found, key=lambda key: key.column.position)


def _alternates(key: Key, rows: Rows, found: Sequence[Key], times: Codes) -> bool:
    owners, codes = rows.owners(found), rows.codes[key]
    order = np.lexsort((codes, times, owners))
    is_same_series, is_switch = np.diff(owners[order]) == 0, np.diff(codes[order]) != 0
    steps = np.count_nonzero(is_same_series & (is_switch | (np.diff(times[order]) != 0)))
    switches = np.count_nonzero(is_same_series & is_switch)
    # A key that is merely new at each time, as a commit is, never comes back to a value.
    recurs = switches > rows.owners([*found, key]).max() + 1
    share = _ALTERNATING_SHARE / (2 if key.is_called(SERIES_NAME) else 1)
    return bool(recurs and switches >= share * steps)
