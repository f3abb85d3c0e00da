"""Remembering where each series goes, so that the rules run only for one that is new."""

import sys
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from shiftwatch_service.config.rules import Rule
from shiftwatch_service.errors import unavailable
from shiftwatch_service.ingest.batches import Source, Template
from shiftwatch_service.protocols.feeds import SCOPE_LABEL, Feed, feeds_of
from shiftwatch_service.protocols.routing import UNDECIDED, Member, Route, Stream, route_series
from shiftwatch_service.protocols.samples import Refusal, Series

_Key = TypeVar("_Key", bound=Hashable)

# What a remembered series holds in memory beside its key; and a key that is not bytes, for a label.
_BYTES_PER_SERIES, _BYTES_PER_LABEL = 300, 180


class Destination(NamedTuple):
    """As much of a route as every sample needs. Its labels can be had from its key again.

    Attributes:
        digest: That of its stream's template.
        other: The series as a member of a join, with the seconds for which a row waits; or why it
            is refused. None is for a series with a stream of its own.
        feeds: The signals that it is merged into as well.
    """

    stream: str
    partition: int
    digest: int
    uses_starts: bool = False
    other: tuple[Source, float] | Refusal | None = None
    feeds: tuple[Feed, ...] = ()


@dataclass(frozen=True, slots=True)
class Contested:
    """The routes of a series whose name and labels another scope's series may have too.

    Attributes:
        plain: For the scope that came first.
        scoped: For any other, with the scope's name as one more label.
    """

    scope: str
    plain: Stream | Member
    scoped: Route
    feeds: tuple[Feed, ...]


class Router:
    """Routes series by the keys that decoders give them, remembering as many as fit a budget.

    A full cache takes no more series, since senders go round and evicting would always miss.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        partition_of: Callable[[str], int],
        max_bytes: int,
        replica_label: str | None = None,
    ) -> None:
        self.known: dict[Hashable, Destination] = {}
        self._earlier: dict[Hashable, Destination] = {}
        self._rules, self._partition_of, self._replica_label = rules, partition_of, replica_label
        self._max_bytes = self._free_bytes = max_bytes

    def forget_unused(self) -> None:
        """Drop the series that have had no sample since the last call."""
        self._earlier, self.known, self._free_bytes = self.known, {}, self._max_bytes

    def learn(
        self, key: _Key | Refusal, describe: Callable[[_Key], Series | Refusal]
    ) -> tuple[Destination | Contested, int]:
        """Find the destination of a key that is not in `known`, and the size of its series.

        For a contested series, pass the route that the store chooses to `remember`.
        """
        if destination := self._earlier.pop(key, None):
            self._keep(key, destination)
            return destination, 0
        series = key if isinstance(key, Refusal) else describe(key)
        if isinstance(series, Refusal):
            return self._destination_of(series), 0
        labels, (route, *scoped) = series.labels, self._routes_of(series)
        size = (
            _BYTES_PER_LABEL * len(labels) + sum(map(len, labels)) + sum(map(len, labels.values()))
        )
        feeds = tuple(feeds_of(series, route, self._rules, self._replica_label))
        if scoped and not isinstance(route, Refusal):
            return Contested(series.scope or "", route, scoped[0], feeds), size
        return self.remember(key, route, feeds), size

    def remember(self, key: Hashable, route: Route, feeds: tuple[Feed, ...]) -> Destination:
        destination = self._destination_of(route)._replace(feeds=feeds)
        if not (isinstance(route, Refusal) and route.reason == UNDECIDED):  # that may change
            self._keep(key, destination)
        return destination

    def _destination_of(self, route: Route) -> Destination:
        if isinstance(route, Refusal):
            return Destination("", 0, 0, other=route)
        stream = route.stream if isinstance(route, Member) else route
        other = (route.source, route.rule.max_wait_seconds) if isinstance(route, Member) else None
        # Interned, an id is one object here and in the owner's table.
        stream_id, partition = sys.intern(stream.id), self._partition_of(stream.id)
        return Destination(stream_id, partition, stream.template.digest, stream.uses_starts, other)

    def template_of(self, series: Series | Refusal, stream: str) -> Template:
        """That of the stream to which a series has been routed."""
        for route in () if isinstance(series, Refusal) else self._routes_of(series):
            own = route.stream if isinstance(route, Member) else route
            if isinstance(own, Stream) and own.id == stream:
                return own.template
        raise unavailable("a rule's pattern ran out of time")

    def _routes_of(self, series: Series) -> list[Route]:
        forms = [series]
        if series.scope is not None:
            forms.append(
                replace(series, labels=series.labels | {SCOPE_LABEL: series.scope or "unnamed"})
            )
        return [route_series(each, self._rules, self._replica_label) for each in forms]

    def _keep(self, key: Hashable, destination: Destination) -> None:
        size = _BYTES_PER_SERIES * (1 + len(destination.feeds)) + _size_of(key)
        if size <= self._free_bytes:
            self._free_bytes -= size
            self.known[key] = destination


def _size_of(key: object) -> int:
    return sys.getsizeof(key) + (sum(map(_size_of, key)) if isinstance(key, tuple) else 0)
