"""From a series to its stream: applying the rules, naming the stream, and remembering both."""

import hashlib
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import orjson

import shiftwatch as sw
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.rules import Rule
from shiftwatch_service.ingest.batches import MAX_LABEL_CHARACTERS, MAX_LABELS, Template
from shiftwatch_service.protocols.samples import (
    MAX_SERIES_CHARACTERS,
    MAX_SERIES_LABELS,
    OVERSIZED,
    Kind,
    Refusal,
    Series,
)

_Key = TypeVar("_Key", bound=Hashable)

_NO_RULE = Rule()
_DROPPED = Refusal("dropped_by_rule")
_BUCKET = Refusal("bucket")
_NAMELESS = Refusal("invalid", "a series has no name")

_NOT_IN_AN_ID = re.compile(r"[^A-Za-z0-9_.:-]")
_MAX_NAME_IN_ID = 180
_MAX_CHANNEL_NAME = 200

# What a remembered series holds in memory, beyond two copies of its labels' text.
_BYTES_PER_SERIES, _BYTES_PER_LABEL = 600, 180
# A full cache turns series away, since evicting would miss every time on senders' cyclic order.
# It is emptied after this many refusals for each entry, so that ended series do not stay for ever.
_MISSES_PER_ENTRY = 10


@dataclass(frozen=True, slots=True)
class Stream:
    """A stream, and how to create it. As a route, it takes a series' values as they come."""

    id: str
    template: Template


@dataclass(frozen=True, slots=True)
class Member:
    """The route of a series whose values must wait for, or be compared with, other values.

    Attributes:
        id: Tells the series from any other.
        channel: The position of its channel in the stream.
    """

    id: str
    kind: Kind
    stream: Stream
    channel: int
    rule: Rule


Route: TypeAlias = Stream | Member | Refusal


def route_series(series: Series, rules: Sequence[Rule]) -> Route:
    """Apply the first rule that takes a series."""
    if not _fits(series.labels, MAX_SERIES_LABELS, MAX_SERIES_CHARACTERS):
        return OVERSIZED
    labels = {name: value for name, value in series.labels.items() if value}
    if NAME_LABEL not in labels:
        return _NAMELESS
    rule = next((rule for rule in rules if rule.takes(labels)), _NO_RULE)
    if rule.drop:
        return _DROPPED
    if series.is_bucket and not (rule.buckets or rule.join):
        return _BUCKET
    stream_labels = rule.stream_labels(labels)
    if not _fits(stream_labels, MAX_LABELS, MAX_LABEL_CHARACTERS):
        return OVERSIZED

    channel = rule.channel_of(labels) or labels[NAME_LABEL][:_MAX_CHANNEL_NAME]
    kind = _kind(series.kind, rule, channel)
    if rule.join is None and kind is not Kind.MEAN:
        return _stream(stream_labels, rule, (channel,), counter=kind is Kind.COUNTER)
    channels = tuple(rule.join or [channel])
    stream = _stream(stream_labels, rule, channels, counter=False)
    return Member(_fingerprint([labels, kind]), kind, stream, channels.index(channel), rule)


def _fits(labels: Mapping[str, str], count: int, characters: int) -> bool:
    return len(labels) <= count and _characters(labels) <= characters


def _characters(labels: Mapping[str, str]) -> int:
    return sum(map(len, labels)) + sum(map(len, labels.values()))


def _kind(declared: Kind, rule: Rule, channel: str) -> Kind:
    counter = True if channel in rule.counters else rule.counter
    if counter is None or declared is Kind.MEAN:
        return declared
    return Kind.COUNTER if counter else Kind.GAUGE


def _stream(labels: dict[str, str], rule: Rule, channels: tuple[str, ...], counter: bool) -> Stream:
    """Name a stream after its metric, and a hash of its labels and of what its baseline rests on.

    A rule that changes the latter thus starts a new stream, and leaves the old one to expire.
    """
    settings = {**rule.detector_settings, "counter": counter, "channels": channels}
    basis = {name: value for name, value in settings.items() if name not in rule.tuning}
    if rule.join:
        basis["join"] = [rule.step_nanoseconds, rule.counter, sorted(rule.counters)]
    name = _NOT_IN_AN_ID.sub("_", labels[NAME_LABEL][:_MAX_NAME_IN_ID])
    template = Template(shared_settings(dim=len(channels), **settings), labels, rule.tuning)
    return Stream(f"{name}:{_fingerprint([labels, basis])}", template)


@lru_cache(maxsize=4096)
def shared_settings(**settings: Any) -> sw.Settings:
    """The many streams of one metric have their settings checked and held once."""
    return sw.Settings(**settings)


def _fingerprint(identity: object) -> str:
    canonical = orjson.dumps(identity, option=orjson.OPT_SORT_KEYS)
    return hashlib.blake2b(canonical, digest_size=8).hexdigest()


class Router:
    """Routes series by the keys that decoders give them, remembering as many as fit a budget."""

    def __init__(self, rules: Sequence[Rule], max_bytes: int) -> None:
        self.known: dict[Hashable, Route] = {}
        self._rules = rules
        self._max_bytes = max_bytes
        self._bytes = 0
        self._misses = 0

    def learn(
        self, key: _Key | Refusal, describe: Callable[[_Key], Series | Refusal]
    ) -> tuple[Route, int]:
        """Find the route of a key that is not in `known`, and the size of its series in memory."""
        series = key if isinstance(key, Refusal) else describe(key)
        if isinstance(series, Refusal):
            return series, 0
        route, labels = route_series(series, self._rules), series.labels
        size = _BYTES_PER_SERIES + _BYTES_PER_LABEL * len(labels) + 2 * _characters(labels)
        if self._make_room(size):
            self.known[key] = route
        return route, size

    def _make_room(self, size: int) -> bool:
        if self._bytes + size <= self._max_bytes:
            self._bytes += size
            return True
        self._misses += 1
        if self._misses > _MISSES_PER_ENTRY * len(self.known):
            self.known.clear()
            self._bytes = self._misses = 0
        return False
