"""Format 3 of what is stored for a stream. docs/storage.md describes it."""

import struct
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from shiftwatch._interface.detection import pack_holidays, unpack_holidays
from shiftwatch_service import stored_schema
from shiftwatch_service.store.checksums import dump_checked, load_checked
from shiftwatch_service.store.errors import DamagedError, NewerFormatError

FORMAT = 3
NO_TIME = -(2**63)
_NANOSECONDS = np.dtype("datetime64[ns]")

# What `encode_points` gives for one point of one dimension.
SINGLE_ROW = struct.Struct("<qd")


class RecentTimes(NamedTuple):
    """The timestamps of a stream's last points, in the order in which they were stored."""

    times: NDArray[np.int64]
    first_offset: int


NO_RECENT_TIMES = RecentTimes(np.empty(0, np.int64), 0)


class Definition(Struct, frozen=True, forbid_unknown_fields=True, rename=stored_schema.DEFINITION):
    """What a stream was configured with.

    Attributes:
        incarnation: Random, and new whenever the stream is created. Event ids derive from it.
        settings: The fields of `shiftwatch.Settings`, but for an unset time zone or holidays.
        template_tuning: The `tuning` of the last template that came with a batch.
        units: For each channel, if a sender or a rule has told them.
        stale_after: The seconds of silence that are an incident, or 0.
        is_histogram: Whether its channels are the quantiles of a histogram.
    """

    incarnation: str
    settings: Mapping[str, Any]
    labels: Mapping[str, str]
    template_tuning: Mapping[str, Any] = {}
    units: Sequence[str] = ()
    stale_after: float = 0
    is_histogram: bool = False

    def encode(self) -> bytes:
        packed = self._with_settings(pack_holidays)
        return dump_checked({"format": FORMAT} | msgspec.to_builtins(packed))

    @classmethod
    def decode(cls, data: bytes | None) -> "Definition":
        try:
            members = load_checked(data or b"", FORMAT)
            del members["format"]
            return msgspec.convert(members, cls)._with_settings(unpack_holidays)
        except NewerFormatError:
            raise
        except (DamagedError, msgspec.ValidationError, KeyError, ValueError):
            raise DamagedError("its definition is damaged") from None

    def _with_settings(
        self, convert: Callable[[Mapping[str, Any]], Mapping[str, Any]]
    ) -> "Definition":
        return replace(
            self, settings=convert(self.settings), template_tuning=convert(self.template_tuning)
        )


def row_size(dim: int) -> int:
    return 8 * (1 + dim)


def encode_points(timestamps: NDArray[np.datetime64], values: NDArray[np.float64]) -> bytes:
    """One row for each point: its time as int64 nanoseconds, then its values as float64.

    A single timestamp stands for that of every point.
    """
    count, dim = values.shape
    rows = np.empty((count, 1 + dim), np.int64)
    rows[:, 0] = timestamps.view(np.int64)
    rows[:, 1:] = values.view(np.int64)
    return rows.tobytes()


def time_of_row(rows: bytes, position: int) -> int:
    """The time of the row that starts at a byte, which may be counted from the end."""
    time: int = SINGLE_ROW.unpack_from(rows, position)[0]
    return time


def as_words(rows: Sequence[bytes]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Several streams' rows as one array; and where each one's begin, with the end of the last."""
    bounds = np.fromiter(accumulate(map(len, rows), initial=0), np.int64, len(rows) + 1)
    return np.frombuffer(b"".join(rows), np.int64), bounds >> 3


def as_table(rows: bytes, dim: int) -> NDArray[np.int64]:
    """A view of rows with shape (n, 1 + dim): the times, and the bits of the values."""
    return np.frombuffer(rows, np.int64).reshape(-1, 1 + dim)


def decode_points(data: bytes, dim: int) -> tuple[NDArray[np.datetime64], NDArray[np.float64]]:
    if len(data) % row_size(dim):
        raise DamagedError("its stored points are cut short")
    rows = np.frombuffer(data, np.float64).reshape(-1, 1 + dim)
    return rows[:, 0].copy().view(_NANOSECONDS), rows[:, 1:].copy()


def encode_listing(stream: str, labels: Mapping[str, str]) -> str:
    """A stream's member of the catalog: its id and each `name=value`, each ended by NUL."""
    pairs = (f"{name}={value}".replace("\0", " ") for name, value in sorted(labels.items()))
    return "".join(f"{part}\0" for part in (stream, *pairs))


def decode_listing(listing: bytes) -> tuple[str, dict[str, str]]:
    stream, *pairs = listing.decode(errors="replace").split("\0")[:-1]
    return stream, dict(pair.partition("=")[::2] for pair in pairs)
