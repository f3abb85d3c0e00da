"""Gets each point of a series into a stream exactly once, whatever breaks on the way.

Every request carries its offset, so a repeat is harmless. Offsets alone would also take a
different file for a repeat and drop it, so each attempt first checks that the stream's latest
points are the file's own.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.cli.failure import CommandError, tell
from shiftwatch_service.cli.options import Given
from shiftwatch_service.client import Client, Event, ServiceError, UnavailableError
from shiftwatch_service.client._connection import Call
from shiftwatch_service.client._operations import stream_path, unless_absent
from shiftwatch_service.reader import Block, Series

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
# If nothing has ever answered, the address is more likely wrong than the service restarting.
_FIRST_CONTACT_SECONDS = 3.0


@dataclass(frozen=True)
class _Tail:
    """The latest points of a stream, which end just before index `end`."""

    end: int
    values: NDArray[np.float64]
    times: NDArray[np.datetime64]


def check_stream(stream: str) -> None:
    try:
        stream_path(stream)
    except ValueError as error:
        raise CommandError(f"--{error}") from None


class Transfer:
    """One series on its way to one stream.

    Attributes:
        already_held: How many of its points the stream had before.
    """

    def __init__(
        self,
        series: Series,
        client: Client,
        stream: str,
        settings: Given,
        *,
        offset: int | None,
        batch: int,
    ) -> None:
        self._series = series
        self._client = client
        self._stream = stream
        self._settings = settings
        self._offset = offset
        self._batch = batch
        self._cursor: str | None = None
        self._furthest: int | None = None
        self.already_held = 0

    def run(self, retry_for: float, advance: Callable[[int], None]) -> list[Event]:
        """Return the new events, or give up after `retry_for` seconds without progress."""
        failed_at, pause, since = -1, _FIRST_PAUSE, time.monotonic()
        while True:
            try:
                return self._attempt(advance)
            except UnavailableError as error:
                reached = self._furthest is not None
                if self._furthest is not None and self._furthest > failed_at:
                    tell(f"Interrupted after {self._furthest:,} points ({error}); retrying.")
                    failed_at, pause, since = self._furthest, _FIRST_PAUSE, time.monotonic()
                patience = retry_for if reached else min(retry_for, _FIRST_CONTACT_SECONDS)
                if time.monotonic() - since >= patience:
                    advice = "Run this again to resume" if reached else "Is `shiftwatch serve` up?"
                    raise CommandError(f"{error}. {advice}") from None
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _attempt(self, advance: Callable[[int], None]) -> list[Event]:
        self._cursor = self._cursor or self._events(tail=True, limit=1)["next"]
        offset, start = self._prepare()
        if self._furthest is None:
            self._furthest = self.already_held = min(start, len(self._series))
        for block in self._series.blocks(self._batch, start):
            self._furthest = max(self._furthest, self._send(block, offset) - offset)
            advance(self._furthest)
        # From the log and not the replies, since a reply may have been lost after its commit.
        events, cursor = [], self._cursor
        while (page := self._events(after=cursor))["events"]:
            events += page["events"]
            cursor = page["next"]
        return events

    def _send(self, block: Block, offset: int) -> int:
        """Returns the stream's next offset."""
        try:
            receipt = self._client.send(
                self._stream, block.values, block.times, offset=offset + block.start
            )
        except ServiceError as error:
            if error.code == "offset_gap":
                raise UnavailableError(
                    "the service lacks points that it had acknowledged"
                ) from None
            raise
        if receipt["duplicates"]:
            raise UnavailableError("the stream got points from elsewhere")
        return receipt["next_offset"]

    def _events(self, **query: Any) -> Any:
        return self._client._request(Call("GET", "v1/events", {"stream": self._stream, **query}))

    def _prepare(self) -> tuple[int, int]:
        """Return the stream's index of the first point, and the first point that it lacks."""
        call = Call("GET", f"{stream_path(self._stream)}/points", {"limit": 100})
        recent = self._client._run(unless_absent(call))
        tail = self._tail(recent) if recent else _Tail(0, np.empty(0), np.empty(0, "M8[us]"))
        if self._offset is None:
            self._offset = self._find_offset(tail)
        if tail.end < self._offset:
            raise CommandError(
                f"the stream has {tail.end:,} points, so starting at {self._offset:,} "
                "would leave a gap: check --offset"
            )
        if not self._agrees(tail, self._offset):
            raise self._mismatch(tail)
        shape = {"dim": len(self._series.channels), "channels": self._series.channels}
        if settings := self._settings if recent else shape | self._settings:
            self._client.configure(self._stream, **settings)
        return self._offset, tail.end - self._offset

    def _tail(self, recent: dict[str, Any]) -> _Tail:
        values = np.array(recent["values"], dtype=np.float64)
        values = values[:, None] if values.ndim == 1 else values
        ours, theirs = self._series.channels, recent["channels"]
        if len(values) and values.shape[1] != len(ours):
            raise CommandError(
                f"the stream has {values.shape[1]} channels and the file {len(ours)}: "
                "choose --columns, or another --stream"
            )
        if theirs and theirs != ours and sorted(theirs) == sorted(ours):
            raise CommandError(f"the stream has another order: pass --columns {','.join(theirs)}")
        times = np.array([time.removesuffix("Z") for time in recent["timestamps"]], "M8[us]")
        return _Tail(recent["next_offset"], values, times)

    def _find_offset(self, tail: _Tail) -> int:
        """Place the file at the stream's start or, by its times, at or across the stream's end."""
        if self._agrees(tail, 0):
            return 0
        for block in self._series.blocks():
            if block.times is None:
                break
            if block.start == 0 and block.times[0] > tail.times[-1]:
                return tail.end
            for position in np.flatnonzero(block.times == tail.times[-1]):
                if self._agrees(tail, offset := tail.end - 1 - block.start - int(position)):
                    return offset
        raise self._mismatch(tail)

    def _agrees(self, tail: _Tail, offset: int) -> bool:
        """Whether the stream could hold the start of the file from `offset` on."""
        if tail.end == offset:
            return True
        first = tail.end - len(tail.values)
        low, high = max(first, offset), min(tail.end, offset + len(self._series))
        if low >= high:
            return False
        block = self._series.block(low - offset, high - offset)
        shared = slice(low - first, high - first)
        return np.array_equal(block.values, tail.values[shared], equal_nan=True) and (
            block.times is None or np.array_equal(block.times, tail.times[shared])
        )

    def _mismatch(self, tail: _Tail) -> CommandError:
        return CommandError(
            f"the stream {self._stream} already has {tail.end:,} points, and its latest are "
            f"not in this file: pass --offset {tail.end} to add the file after them, "
            "or choose another --stream"
        )
