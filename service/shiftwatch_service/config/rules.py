"""The operator's rules: which series to watch, with which settings, and which to join."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictBool, field_validator, model_validator

import shiftwatch as sw
from shiftwatch._interface.detection import CALENDAR_SETTINGS, min_change_warning
from shiftwatch._interface.incidents import Harm
from shiftwatch._interface.wording import MEAN_SUFFIX, SIGNAL_PREFIX
from shiftwatch_service.config.calendar import HolidaysKey, ZoneKey
from shiftwatch_service.config.durations import Duration
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.selectors import (
    MatchKey,
    Selector,
    SelectorKey,
    any_matches,
    decide_any,
)
from shiftwatch_service.config.tables import ONE_OR_MANY, Table, parse_tables

# The settings that a stream can change without losing what it has learnt.
TUNABLE_SETTINGS = ("arl", "min_effect", "min_change", "report_routine", *CALENDAR_SETTINGS)
_DETECTOR_KEYS = {*TUNABLE_SETTINGS, "method", "forgetting", "season", "window", "alpha"}

_Span = Annotated[Duration, Field(gt=timedelta(0), le=timedelta(days=1))]
_Names = Annotated[tuple[str, ...], ONE_OR_MANY]


class Rule(Table):
    """One `[[rules]]` table. A rule with no keys takes every series and changes nothing."""

    name: str | None = Field(default=None, min_length=1, max_length=100)
    match: MatchKey = ()
    drop: StrictBool = False
    buckets: StrictBool = False
    histograms: StrictBool = True
    by: _Names | None = None
    without: _Names = ()

    harm: Harm | None = None
    signals: StrictBool = True
    raw: StrictBool = True
    sum: MatchKey = ()
    over: MatchKey = ()

    join: dict[str, SelectorKey] | None = None
    step: _Span | None = None
    wait: _Span = timedelta(seconds=30)

    stale_after: Annotated[Duration, Field(ge=timedelta(seconds=1))] | None = None
    counter: StrictBool | None = None
    counters: _Names = ()
    timezone: ZoneKey = None
    holidays: HolidaysKey = None
    # `shiftwatch.Settings` checks these, in the words that the library and the API use.
    method: Any = None
    arl: Any = None
    forgetting: Any = None
    min_effect: Any = None
    min_change: Any = None
    report_routine: Any = None
    season: Any = None
    window: Any = None
    alpha: Any = None

    @field_validator("join", mode="before")
    @classmethod
    def _name_channels(cls, members: object) -> object:
        """Given as a list, each member names its channel after its own selector."""
        if not isinstance(members, list):
            return members
        channels = {Selector.parse(member).text: member for member in members}
        if len(channels) < len(members):
            raise ValueError("a member is listed twice")
        return channels

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.model_fields_set
        if self.sum or self.over:
            self._check_sum()
        if not (self.raw or self.signals):
            raise ValueError("with neither raw nor signals nothing is left: write drop = true")
        if self.drop and (idle := given - {"name", "match", "drop"}):
            raise ValueError(f"{min(idle)} has no effect with drop = true")
        if self.by is not None and self.without:
            raise ValueError("give by or without, not both")
        if self.join is not None:
            self._check_join(self.join)
        elif idle := given & {"step", "wait", "counters"}:
            raise ValueError(f"{min(idle)} has no effect without join")
        channels = tuple(self.join or ["value"])
        sw.Settings(dim=len(channels), channels=channels, **self.detector_settings)
        return self

    def _check_sum(self) -> None:
        if not self.sum:
            raise ValueError("over needs sum, which it divides")
        if self.name is None:
            raise ValueError("a sum needs a name, which its streams take")
        if self.drop:
            raise ValueError("to keep a sum and drop the series behind it, write raw = false")
        if idle := self.model_fields_set & {"join", "without", "buckets", "histograms", "signals"}:
            raise ValueError(f"{min(idle)} has no effect with sum")

    def _check_join(self, members: Mapping[str, Selector]) -> None:
        if self.name is None:
            raise ValueError("a join needs a name, which its streams take")
        if len(members) < 2:
            raise ValueError("a join needs at least two members")
        if len({selector.text for selector in members.values()}) < len(members):
            raise ValueError("two members of the join have the same selector")
        if unknown := set(self.counters) - set(members):
            raise ValueError(f"counters: {min(unknown)!r} is not one of the join's channels")

    @cached_property
    def detector_settings(self) -> dict[str, Any]:
        """The arguments of `shiftwatch.Settings` that the rule gives, but for `counter`."""
        return self.model_dump(include=_DETECTOR_KEYS, exclude_none=True)

    @cached_property
    def tuning(self) -> dict[str, Any]:
        """Those of `detector_settings` that a live stream can take without losing its baseline."""
        tuning = self.model_dump(include=set(TUNABLE_SETTINGS), exclude_none=True)
        return tuning | {"holidays": None} if self.holidays == () else tuning

    @property
    def stale_seconds(self) -> float:
        """The silence that is an incident, or 0 if none is."""
        return self.stale_after.total_seconds() if self.stale_after else 0

    @property
    def step_nanoseconds(self) -> int:
        """Times of a join's members count as equal if they are the same multiple of this."""
        return self.step // timedelta(microseconds=1) * 1000 if self.step else 1

    @property
    def max_wait_seconds(self) -> float:
        """How long a row waits. Its members may be a whole step apart without being late."""
        return (self.wait + (self.step or timedelta(0))).total_seconds()

    def takes(self, labels: Mapping[str, str]) -> bool:
        """Whether the rule applies to a series. Raises UndecidedError at a pattern's limit."""
        if self.sum or not decide_any(self.match, labels):  # a sum leaves its terms to the others
            return False
        return self.join is None or self.channel_of(labels) is not None

    def terms_in(self, labels: Mapping[str, str]) -> tuple[bool, bool]:
        """Whether a series is in the rule's `sum`, and in its `over`. Raises as `takes` does."""
        if not (self.sum and decide_any(self.match, labels)):
            return False, False
        return decide_any(self.sum, labels), bool(self.over) and decide_any(self.over, labels)

    def channel_of(self, labels: Mapping[str, str]) -> str | None:
        """The first channel of the join whose selector matches a series."""
        members = (self.join or {}).items()
        return next((channel for channel, selector in members if selector.decide(labels)), None)

    def stream_labels(self, labels: Mapping[str, str]) -> dict[str, str]:
        """The labels of the stream that a series feeds. Series that agree on them share it."""
        if self.by is None:
            kept = {key: value for key, value in labels.items() if key not in self._ignored_labels}
        else:
            kept = {key: labels[key] for key in self.by if key in labels}
        kept[NAME_LABEL] = self.name if self.join and self.name else labels[NAME_LABEL]
        return dict(sorted(kept.items()))

    @cached_property
    def _ignored_labels(self) -> set[str]:
        """`without`, and the labels that tell a join's members apart."""
        fixed = [selector.exact_labels() for selector in (self.join or {}).values()]
        differing = set.union(*fixed) - set.intersection(*fixed) if fixed else set()
        return {label for label, _ in differing} | set(self.without)


NO_RULE = Rule()


def rule_for(labels: Mapping[str, str], rules: Sequence[Rule]) -> Rule:
    """The first that takes a series. Raises UndecidedError at a pattern's limit."""
    return next((rule for rule in rules if rule.takes(labels)), NO_RULE)


def rule_for_stream(labels: Mapping[str, str], rules: Sequence[Rule]) -> Rule:
    """The same for a stream. Only a rule that names a merged one takes it, and not one for all."""
    name = labels.get(NAME_LABEL, "")
    if own := next((rule for rule in rules if rule.name == name and (rule.sum or rule.join)), None):
        return own
    is_merged = name.startswith(SIGNAL_PREFIX) or name.endswith(MEAN_SUFFIX)
    for rule in rules:
        selectors = [each for each in rule.match if ":" in each.name or not is_merged]
        may_take = not (rule.sum or rule.join) and (selectors or not is_merged)
        if may_take and any_matches(selectors, labels):
            return rule
    return NO_RULE


def rule_warnings(rules: Sequence[Rule]) -> list[str]:
    """What is valid, and yet probably not meant."""
    return [
        f"rule {number}: {warning}"
        for number, rule in enumerate(rules, 1)
        if (warning := min_change_warning(rule.min_change or 0))
    ]


def parse_rules(tables: object) -> tuple[Rule, ...]:
    """Check the `[[rules]]` of a configuration. A ValueError names the first bad rule."""
    return parse_tables("rule", tables, _parse_rule)


def _parse_rule(table: object, earlier: Sequence[Rule]) -> Rule:
    rule = Rule.model_validate(table)
    if rule.name and any(other.name == rule.name for other in earlier):
        raise ValueError("an earlier rule has the same name")
    takes_all = any(not (other.match or other.join or other.sum) for other in earlier)
    if takes_all and not rule.sum:
        raise ValueError("it is never reached, as the rule before it takes every series")
    return rule


Rules = Annotated[tuple[Rule, ...], BeforeValidator(parse_rules)]
