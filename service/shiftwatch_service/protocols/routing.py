"""From a series to its stream: applying the rules, and naming the stream."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import orjson

from shiftwatch._wording.units import unit_code
from shiftwatch_service.config.labels import NAME_LABEL, without_command_lines
from shiftwatch_service.config.patterns import UndecidedError
from shiftwatch_service.config.rules import Rule
from shiftwatch_service.ingest.batches import (
    MAX_LABEL_CHARACTERS,
    MAX_LABELS,
    Kind,
    Source,
    Template,
    shared_settings,
)
from shiftwatch_service.ingest.detection import quantiles
from shiftwatch_service.protocols.samples import (
    MAX_SERIES_CHARACTERS,
    MAX_SERIES_LABELS,
    OVERSIZED,
    Refusal,
    Series,
    kind_by_name,
)

_NO_RULE = Rule()
_DROPPED = Refusal("dropped_by_rule")
_BUCKET = Refusal("bucket")
_NAMELESS = Refusal("invalid", "a series has no name")
UNDECIDED = "undecided"

_NOT_IN_AN_ID = re.compile(r"[^A-Za-z0-9_.:-]")
_MAX_NAME_IN_ID = 180
_MAX_CHANNEL_NAME = 200


@dataclass(frozen=True, slots=True)
class Stream:
    """A stream, and how to create it. As a route, it takes a series' values as they come.

    Attributes:
        uses_starts: Whether the values' start times apply, as they do unless a rule has turned a
            gauge into a counter or a counter into a gauge.
    """

    id: str
    template: Template
    uses_starts: bool = False


@dataclass(frozen=True, slots=True)
class Member:
    """The route of a series whose values must wait for, or be compared with, other values."""

    source: Source
    stream: Stream
    rule: Rule


Route: TypeAlias = Stream | Member | Refusal


def rule_for(labels: Mapping[str, str], rules: Sequence[Rule]) -> Rule:
    return next((rule for rule in rules if rule.takes(labels)), _NO_RULE)


def route_series(series: Series, rules: Sequence[Rule], replica_label: str | None = None) -> Route:
    """Apply the first rule that takes a series."""
    if not _fits(without_command_lines(series.labels), MAX_SERIES_LABELS, MAX_SERIES_CHARACTERS):
        return OVERSIZED
    labels = {name: value for name, value in series.labels.items() if value}
    if NAME_LABEL not in labels:
        return _NAMELESS
    try:
        rule = rule_for(labels, rules)
        channel = rule.channel_of(labels) or labels[NAME_LABEL][:_MAX_CHANNEL_NAME]
    except UndecidedError as error:  # a guess could drop the series, or feed the wrong stream
        return Refusal(UNDECIDED, f"in a rule, {error}")
    if rule.drop:
        return _DROPPED
    is_histogram = series.kind is Kind.HISTOGRAM or (
        series.is_bucket and not (rule.buckets or rule.join)
    )
    replica = labels.pop(replica_label, "") if replica_label else ""
    stream_labels = rule.stream_labels(labels)
    if not _fits(without_command_lines(stream_labels), MAX_LABELS, MAX_LABEL_CHARACTERS):
        return OVERSIZED
    if is_histogram:
        return _histogram_member(series, labels, rule, replica)
    kind = _kind(series.kind, rule, channel)
    is_delta = series.is_delta and kind is Kind.GAUGE
    uses_starts = is_delta or (kind is not Kind.GAUGE and not series.is_delta)
    units = _units_of_join(rule) or _units(labels[NAME_LABEL], series)
    if rule.join is None and kind is not Kind.MEAN:
        stream_id, template = _stream(
            stream_labels, rule, (channel,), units, counter=kind is Kind.COUNTER, replica=replica
        )
        return Stream(stream_id, template, uses_starts)
    channels = tuple(rule.join or [channel])
    stream = Stream(*_stream(stream_labels, rule, channels, units))
    source = Source(channels.index(channel), _fingerprint([labels, kind]), kind, replica, is_delta)
    return Member(source, stream, rule)


def _histogram_member(series: Series, labels: dict[str, str], rule: Rule, replica: str) -> Route:
    """Its stream is named as a classic histogram's buckets are, which tells it from the mean's."""
    bound = _upper_bound(labels.pop("le", "")) if series.is_bucket else ""
    if rule.join or not rule.histograms or (series.is_bucket and not bound):
        return _BUCKET
    name = labels[NAME_LABEL].removesuffix(quantiles.NAME_SUFFIX)
    labels[NAME_LABEL] = name + quantiles.NAME_SUFFIX
    units = (unit_code(name, series.unit),) * len(quantiles.CHANNELS)
    # A server may send a histogram in both forms, whose quantiles differ.
    form = "classic" if series.is_bucket else "native"
    stream = _stream(rule.stream_labels(labels), rule, quantiles.CHANNELS, units, histogram=form)
    source = Source(
        0, _fingerprint([labels, form]), Kind.HISTOGRAM, replica, series.is_delta, bound
    )
    return Member(source, Stream(*stream), rule)


def _upper_bound(le: str) -> str:
    """One spelling for `1` and `1.0`, or nothing if it is no bound."""
    try:
        return repr(bound) if (bound := float(le)) > -math.inf else ""
    except ValueError:
        return ""


def describe_route(route: Route) -> str:
    if isinstance(route, Refusal):
        return route.detail or ("dropped" if route is _DROPPED else "a bucket, not watched")
    if isinstance(route, Stream):
        return f"{'counter' if route.template.settings.counter else 'gauge'} {route.id}"
    if route.source.kind is Kind.HISTOGRAM:
        return f"a bucket of {route.stream.id}"
    return f"channel {list(route.rule.join or ())[route.source.channel]} of {route.stream.id}"


def stream_id_of(route: Route) -> str | None:
    if isinstance(route, Refusal):
        return None
    return route.id if isinstance(route, Stream) else route.stream.id


def _fits(labels: Mapping[str, str], count: int, characters: int) -> bool:
    return len(labels) <= count and _characters(labels) <= characters


def _characters(labels: Mapping[str, str]) -> int:
    return sum(map(len, labels)) + sum(map(len, labels.values()))


def _kind(declared: Kind, rule: Rule, channel: str) -> Kind:
    counter = True if channel in rule.counters else rule.counter
    if counter is None or declared is Kind.MEAN:
        return declared
    return Kind.COUNTER if counter else Kind.GAUGE


def _units(name: str, series: Series) -> tuple[str, ...]:
    """What the stream's name and settings will not tell of its unit."""
    if not (series.unit or series.is_delta):
        return ()
    return (unit_code(name, series.unit, is_rate=series.is_delta),)


def _units_of_join(rule: Rule) -> tuple[str, ...]:
    """These go by the selectors alone, so that all members agree."""
    return tuple(
        unit_code(each.name, is_rate=_kind(kind_by_name(each.name), rule, channel) is Kind.COUNTER)
        for channel, each in (rule.join or {}).items()
    )


def _stream(
    labels: dict[str, str],
    rule: Rule,
    channels: tuple[str, ...],
    units: tuple[str, ...],
    *,
    counter: bool = False,
    replica: str = "",
    histogram: str = "",
) -> tuple[str, Template]:
    """Name a stream after its metric, and a hash of its labels and of what its baseline rests on.

    A rule that changes the latter thus starts a new stream, and leaves the old one to expire. A
    command line is in the hash alone, and not among the labels that the stream shows.
    """
    settings = {**rule.detector_settings, "counter": counter, "channels": channels}
    basis = {name: value for name, value in settings.items() if name not in rule.tuning}
    if rule.join:
        basis["join"] = [rule.step_nanoseconds, rule.counter, sorted(rule.counters)]
    if histogram:
        basis["histogram"] = histogram
        settings.setdefault("min_change", quantiles.MIN_CHANGE)
    name = _NOT_IN_AN_ID.sub("_", labels[NAME_LABEL][:_MAX_NAME_IN_ID])
    shared = shared_settings(dim=len(channels), **settings)
    template = Template(
        shared,
        without_command_lines(labels),
        rule.tuning,
        replica=replica,
        units=units,
        stale_after=rule.stale_seconds,
        is_histogram=bool(histogram),
        step=rule.step_nanoseconds,
    )
    return f"{name}:{_fingerprint([labels, basis])}", template


def _fingerprint(identity: object) -> str:
    canonical = orjson.dumps(identity, option=orjson.OPT_SORT_KEYS)
    return hashlib.blake2b(canonical, digest_size=8).hexdigest()
