"""From a series to the signals that it feeds: its workload's, and the sums that rules define."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple, TypeVar

from shiftwatch._interface.wording import series_text, unit_code
from shiftwatch._interface.workloads import (
    Form,
    Input,
    Measure,
    Pairs,
    Role,
    group_of,
    input_of,
    key_of,
    replica_of,
)
from shiftwatch_service.config.labels import NAME_LABEL, without_command_lines
from shiftwatch_service.config.patterns import UndecidedError
from shiftwatch_service.config.rules import Rule, rule_for
from shiftwatch_service.ingest.batches import Kind
from shiftwatch_service.ingest.naming import merger_id
from shiftwatch_service.protocols.routing import Route, kind_under
from shiftwatch_service.protocols.samples import Refusal, Series

SCOPE_LABEL = "otel.scope.name"

_FORMS = {
    Kind.GAUGE: Form.GAUGE,
    Kind.COUNTER: Form.COUNTER,
    Kind.MEAN: Form.TOTALS,
    Kind.HISTOGRAM: Form.BUCKETS,
}
_ROLES = {(True, False): Role.SUM, (False, True): Role.OVER, (True, True): Role.SUM_AND_OVER}
_Shared = TypeVar("_Shared")


class Feed(NamedTuple):
    """A series' part in the merger with an id and these labels."""

    merger: str
    labels: Pairs
    input: Input


def feeds_of(
    series: Series, route: Route, rules: Sequence[Rule], replica_label: str | None
) -> list[Feed]:
    """A series that a rule drops feeds no workload, but is a term of any sum that names it."""
    if isinstance(route, Refusal) and route.detail:
        return []
    labels = {name: value for name, value in without_command_lines(series.labels).items() if value}
    found: list[tuple[Pairs, Pairs, Input]] = []
    with suppress(UndecidedError):
        rule, terms = rule_for(labels, rules), [(e, e.terms_in(labels)) for e in rules if e.sum]
        sender = labels.pop(replica_label, "") if replica_label else ""
        labels |= {SCOPE_LABEL: series.scope} if series.scope else {}
        is_histogram = series.is_bucket or series.kind is Kind.HISTOGRAM
        is_fed = rule.signals and not rule.drop and (rule.histograms or not is_histogram)
        form, is_delta = _form_of(series, rule), series.is_delta
        if is_fed and (fed := input_of(labels, form, series.unit, is_delta=is_delta)):
            found.append((fed[0], *fed))
        for each, sides in terms:
            form = _form_of(series, each if each.counter is not None else rule)
            if any(sides) and form in (Form.GAUGE, Form.COUNTER):
                own, term = _term(labels, series, form, each, _ROLES[sides])
                found.append(((*own, (NAME_LABEL, each.name or "")), own, term))
        return [
            Feed(_merger_id(identity), _shared(own), _with_shared_parts(fed, sender))
            for identity, own, fed in found
        ]
    return []


def describe_feeds(feeds: Sequence[Feed]) -> str:
    """``; feeds {workload="checkout"}``"""
    own = (each.input.measure for each in feeds)
    names = [each.output if each.role in _ROLES.values() else "" for each in own]
    texts = [
        series_text(name, dict(e.labels)) or "{}" for name, e in zip(names, feeds, strict=True)
    ]
    return f"; feeds {' and '.join(texts)}" if texts else ""


def _form_of(series: Series, rule: Rule) -> Form:
    """A delta of a sum comes as a rate, and is merged as the count that it was."""
    if series.kind is Kind.HISTOGRAM:
        return Form.BUCKETS
    if series.is_delta or series.is_bucket:
        return Form.COUNTER
    return _FORMS[kind_under(series.kind, rule, "")]


def _term(
    labels: dict[str, str], series: Series, form: Form, rule: Rule, role: Role
) -> tuple[Pairs, Input]:
    own = group_of(labels) if rule.by is None else {e: labels[e] for e in rule.by if e in labels}
    name, is_rate = rule.name or "", form is Form.COUNTER and not rule.over
    measure = Measure(
        key_of(labels[NAME_LABEL] + labels.get("le", ""), role, labels),
        role,
        form,
        replica_of(labels),
        output=name,
        unit=unit_code(name, is_rate=is_rate),
        is_delta=series.is_delta,
        is_ratio=bool(rule.over),
    )
    return tuple(own.items()), Input(measure, "", ())


def _with_shared_parts(fed: Input, sender: str) -> Input:
    """The buckets of a histogram, and the series of a replica, then hold theirs once."""
    return fed._replace(measure=_shared(fed.measure), labels=_shared(fed.labels), sender=sender)


@lru_cache(maxsize=16_384)
def _shared(value: _Shared) -> _Shared:
    return value


@lru_cache(maxsize=4096)
def _merger_id(labels: Pairs) -> str:
    return merger_id(dict(labels))
