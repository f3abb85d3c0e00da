"""A workload as its owner keeps it.

Its state is stored once an interval, and not for each request. What a crash loses of it, the next
running totals make up for.
"""

import struct
from bisect import bisect_right
from collections.abc import Sequence
from math import nan
from operator import itemgetter
from typing import NamedTuple

from msgspec import Struct, field

from shiftwatch._interface.workloads import (
    Merger,
    Pairs,
    Point,
    Release,
    Sample,
    Shape,
    Signals,
    without_replica,
)
from shiftwatch_service import stored_schema
from shiftwatch_service.config.rules import Rule
from shiftwatch_service.ingest.batches import Template
from shiftwatch_service.ingest.naming import name_signal
from shiftwatch_service.ingest.selection.ordering import MAX_CLOCK_SKEW
from shiftwatch_service.store.commits import Changes
from shiftwatch_service.store.documents import encode_document
from shiftwatch_service.store.workloads import (
    LISTING_SECONDS,
    ROSTER,
    STATE,
    Member,
    Roster,
    encode_interval,
)

_KEPT_ROLLOUTS = 50
_SAMPLES_AT_ONCE = 10_000
_STEPS_TO_FAIL_OVER = 2


class State(Struct, rename=stored_schema.WORKLOAD_STATE):
    """What is stored.

    Attributes:
        sender: The one that is followed, if several servers scrape the same targets.
        unwritten: The points that may not have reached their streams yet.
    """

    labels: Pairs
    merger: Merger = field(default_factory=Merger)
    signals: Signals = field(default_factory=Signals)
    sender: str = ""
    unwritten: list[Point] = []


class Saving(NamedTuple):
    """What is on its way to the store: a roster, and the first so many intervals."""

    roster: Roster
    listed: float
    intervals: int


class OpenWorkload:
    """A state, and what the store lacks of it.

    Attributes:
        used: When it last had a request.
        is_busy: Whether a thread is changing it.
    """

    def __init__(self, state: State) -> None:
        self.state, self.used, self.is_busy = state, 0.0, False
        self._intervals: list[bytes] = []
        self._saved = Saving(Roster(), 0.0, 0)
        self._streams: dict[str, tuple[str, Template] | None] = {}
        self._rules: Sequence[Rule] = ()

    @property
    def unsaved_intervals(self) -> int:
        return len(self._intervals)

    def add(self, samples: list[Sample], now: float, failover: float, *, may_grow: bool) -> None:
        """The samples are in the order of time. `failover` is `replica_failover` in seconds."""
        state, self.used = self.state, now
        samples = self._of_one_sender(self._in_time(samples, now), failover)
        # A long backlog goes in by whole times, so that few samples wait at once.
        while samples:
            last = samples[:_SAMPLES_AT_ONCE][-1][1]
            end = bisect_right(samples, last, key=itemgetter(1))
            state.merger.add(samples[:end], may_grow=may_grow)
            samples = samples[end:]
            for interval, terms in state.merger.release(now):
                state.unwritten += state.signals.points(interval, terms)
                if state.unwritten or any(map(any, state.merger.releases.current)):
                    self._intervals.append(encode_interval(interval))

    def save(self, merger: str, changes: Changes) -> Saving:
        """Pass the result to `note_saved`, once the changes are committed."""
        state, saved = self.state, self._saved
        del state.merger.releases.rollouts[:-_KEPT_ROLLOUTS]
        replicas = {
            name: Member(each.labels, each.release or Release(each.template))
            for name, each in state.merger.replicas.items()
        }
        roster = Roster(state.labels, replicas, list(state.merger.releases.rollouts))
        is_due = abs(self.used - saved.listed) >= LISTING_SECONDS
        fields = {STATE: encode_document(state)}
        if is_due or roster != saved.roster:
            fields[ROSTER] = encode_document(roster)
        changes.set_workload(merger, fields)
        changes.add_intervals(merger, self._intervals)
        if is_due:
            changes.keep_workload(merger, self.used)
        return Saving(roster, self.used if is_due else saved.listed, len(self._intervals))

    def note_saved(self, saving: Saving) -> None:
        self._saved = saving
        del self._intervals[: saving.intervals]

    def rows(self, rules: Sequence[Rule]) -> list[tuple[str, Template, bytes]]:
        """For each stream with points that are unwritten: its id, its template, and their rows."""
        if rules is not self._rules or len(self._streams) > 2 * self.state.merger.track_count + 16:
            self._streams, self._rules = {}, rules
        packed: dict[str, list[bytes]] = {}
        for point in self.state.unwritten:
            series, shape, _, values = point
            if series not in self._streams:
                self._streams[series] = self._name(series, shape)
            numbers = [nan if each is None else each for each in values]
            row = struct.pack(f"<q{len(numbers)}d", point.nanoseconds, *numbers)
            packed.setdefault(series, []).append(row)
        named = ((self._streams[series], own) for series, own in packed.items())
        return [(*stream, b"".join(own)) for stream, own in named if stream]

    def _name(self, series: str, shape: Shape) -> tuple[str, Template] | None:
        shared = shared_labels(self.state.merger)
        return name_signal(series, shape, self.state.labels, shared, self._rules)

    def _in_time(self, samples: list[Sample], now: float) -> list[Sample]:
        """A wrong date must not hold up the present. All dated in the future work as any others."""
        horizon, merger = now + MAX_CLOCK_SKEW / 1e9, self.state.merger
        if not samples or max(samples[-1][1], merger.newest) <= horizon:
            return samples
        if samples[0][1] <= horizon < merger.newest - MAX_CLOCK_SKEW / 1e9:
            merger = self.state.merger = Merger(releases=merger.releases)
        reached, taken = max(merger.newest, samples[0][1] if not merger.replicas else now), []
        for sample in samples:
            if sample[1] <= max(horizon, reached + max(10 * merger.step, MAX_CLOCK_SKEW / 1e9)):
                taken.append(sample)
                reached = max(reached, sample[1])
        return taken

    def _of_one_sender(self, samples: list[Sample], failover: float) -> list[Sample]:
        """Another takes over once it is far enough ahead, as it does for a stream."""
        state = self.state
        if not (senders := {own.sender for own, _, _ in samples} - {"", state.sender}):
            return samples
        lead = max(failover, _STEPS_TO_FAIL_OVER * state.merger.step)
        is_heard = state.sender and any(own.sender == state.sender for own, _, _ in samples)
        if not is_heard and (not state.sender or samples[-1][1] - state.merger.newest > lead):
            state.sender = min(senders)
        return [each for each in samples if each[0].sender in ("", state.sender)]


def shared_labels(merger: Merger) -> dict[str, str]:
    """Those of all its replicas that serve requests, or else of all, as far as they last."""
    replicas = list(merger.replicas.values())
    serving = [e for e in replicas if any(own.measure.family for own in e.tracks.values())]
    first, *others = [each.labels for each in serving or replicas] or [{}]
    lasting = without_replica(first).items()
    return {name: value for name, value in lasting if all(e.get(name) == value for e in others)}
