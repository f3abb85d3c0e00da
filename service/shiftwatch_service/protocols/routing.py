"""From a series to its stream: applying the rules, and naming the stream."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from shiftwatch._interface import histograms
from shiftwatch._interface.histograms import upper_bound
from shiftwatch._interface.wording import unit_code
from shiftwatch_service.config.labels import NAME_LABEL, without_command_lines
from shiftwatch_service.config.patterns import UndecidedError
from shiftwatch_service.config.rules import Rule, rule_for
from shiftwatch_service.ingest.batches import (
    MAX_LABEL_CHARACTERS,
    MAX_LABELS,
    Kind,
    Source,
    Template,
)
from shiftwatch_service.ingest.naming import MAX_CHANNEL_NAME, fingerprint, name_stream
from shiftwatch_service.protocols.samples import (
    MAX_SERIES_CHARACTERS,
    MAX_SERIES_LABELS,
    OVERSIZED,
    Refusal,
    Series,
    kind_by_name,
)

_DROPPED = Refusal("dropped_by_rule")
_MERGED_ONLY = Refusal("merged_only")
_BUCKET = Refusal("bucket")
_NAMELESS = Refusal("invalid", "a series has no name")
UNDECIDED = "undecided"
_SKIPPED = {_DROPPED: "dropped", _MERGED_ONLY: "no stream of its own"}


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


def route_series(series: Series, rules: Sequence[Rule], replica_label: str | None = None) -> Route:
    """Apply the first rule that takes a series."""
    if not _fits(without_command_lines(series.labels), MAX_SERIES_LABELS, MAX_SERIES_CHARACTERS):
        return OVERSIZED
    labels = {name: value for name, value in series.labels.items() if value}
    if NAME_LABEL not in labels:
        return _NAMELESS
    try:
        rule = rule_for(labels, rules)
        channel = rule.channel_of(labels) or labels[NAME_LABEL][:MAX_CHANNEL_NAME]
        is_raw = rule.raw and all(e.raw or not any(e.terms_in(labels)) for e in rules)
    except UndecidedError as error:  # a guess could drop the series, or feed the wrong stream
        return Refusal(UNDECIDED, f"in a rule, {error}")
    if rule.drop:
        return _DROPPED
    if not is_raw:
        return _MERGED_ONLY
    is_histogram = series.kind is Kind.HISTOGRAM or (
        series.is_bucket and not (rule.buckets or rule.join)
    )
    replica = labels.pop(replica_label, "") if replica_label else ""
    stream_labels = rule.stream_labels(labels)
    if not _fits(without_command_lines(stream_labels), MAX_LABELS, MAX_LABEL_CHARACTERS):
        return OVERSIZED
    if is_histogram:
        return _histogram_member(series, labels, rule, replica)
    kind = kind_under(series.kind, rule, channel)
    is_delta = series.is_delta and kind is Kind.GAUGE
    uses_starts = is_delta or (kind is not Kind.GAUGE and not series.is_delta)
    units = _units_of_join(rule) or _units(labels[NAME_LABEL], series)
    if rule.join is None and kind is not Kind.MEAN:
        stream_id, template = name_stream(
            stream_labels, rule, (channel,), units, counter=kind is Kind.COUNTER, replica=replica
        )
        return Stream(stream_id, template, uses_starts)
    channels = tuple(rule.join or [channel])
    stream = Stream(*name_stream(stream_labels, rule, channels, units))
    source = Source(channels.index(channel), fingerprint([labels, kind]), kind, replica, is_delta)
    return Member(source, stream, rule)


def _histogram_member(series: Series, labels: dict[str, str], rule: Rule, replica: str) -> Route:
    """Its stream is named as a classic histogram's buckets are, which tells it from the mean's."""
    bound = upper_bound(labels.pop("le", "")) if series.is_bucket else ""
    if rule.join or not rule.histograms or (series.is_bucket and not bound):
        return _BUCKET
    name = labels[NAME_LABEL].removesuffix(histograms.NAME_SUFFIX)
    labels[NAME_LABEL] = name + histograms.NAME_SUFFIX
    units = (unit_code(name, series.unit),) * len(histograms.CHANNELS)
    # A server may send a histogram in both forms, whose quantiles differ.
    form = "classic" if series.is_bucket else "native"
    stream = name_stream(
        rule.stream_labels(labels),
        rule,
        histograms.CHANNELS,
        units,
        histogram=form,
        min_change=histograms.MIN_CHANGE,
    )
    source = Source(0, fingerprint([labels, form]), Kind.HISTOGRAM, replica, series.is_delta, bound)
    return Member(source, Stream(*stream), rule)


def describe_route(route: Route) -> str:
    if isinstance(route, Refusal):
        return route.detail or _SKIPPED.get(route, "a bucket, not watched")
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


def kind_under(declared: Kind, rule: Rule, channel: str) -> Kind:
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
        unit_code(
            each.name, is_rate=kind_under(kind_by_name(each.name), rule, channel) is Kind.COUNTER
        )
        for channel, each in (rule.join or {}).items()
    )
