"""Series selectors, written as in PromQL: `node_load*{job="node", instance=~"web-.*"}`."""

import logging
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator

from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.patterns import Pattern, UndecidedError
from shiftwatch_service.config.tables import ONE_OR_MANY

log = logging.getLogger(__name__)

# The possessive repeats keep a run of spaces from being shared out among them in every way.
_SELECTOR = re.compile(r"\s*+(?P<name>[^\s{}\"'=,]*+)\s*+(?:\{(?P<matchers>.*)\})?\s*+", re.DOTALL)
_MATCHER = re.compile(
    r"""\s* (?: (?P<label>[^\s{}"'=!~,]+) | "(?P<quoted_label>[^"]+)" )
        \s* (?P<operator>=~|!~|!=|=)
        \s* (?P<quote>["']) (?P<value>(?:\\.|(?!(?P=quote))[^\\])*) (?P=quote)
        \s* (?:,\s*|$)""",
    re.VERBOSE,
)
# Read as a name, `node_.*` would silently match nothing. `http.*` is a fair way to say `http.…`.
_REGULAR_EXPRESSION = re.compile(r"[][()|^$+?\\]|(?:^|[_:])\.\*")
_ESCAPED = re.compile(r"""\\([\\"'])""")
_PLAIN = re.compile(r"[\w.:-]+")
_SPECIAL = re.compile(r"[][(){}|^$*+?.\\]")

_SECONDS_BETWEEN_WARNINGS = 60
_next_warning = 0.0


@dataclass(frozen=True, slots=True)
class _Matcher:
    label: str
    expected: str | Pattern
    negated: bool = False

    def matches(self, labels: Mapping[str, str]) -> bool:
        value, expected = labels.get(self.label, ""), self.expected
        found = value == expected if isinstance(expected, str) else expected.matches(value)
        return found != self.negated


@dataclass(frozen=True, slots=True)
class Selector:
    """A test of a series' name and labels. An absent label counts as an empty one."""

    text: str
    name: str
    _matchers: tuple[_Matcher, ...] = field(compare=False, repr=False)

    @classmethod
    def parse(cls, text: object) -> Self:
        """Raises ValueError, quoting the part at fault, if `text` is not a selector."""
        parts = _SELECTOR.fullmatch(text) if isinstance(text, str) and text.strip() else None
        if parts is None:
            raise ValueError(f'{text!r} is not a selector, such as node_load*{{job="node"}}')
        name = parts["name"]
        if _REGULAR_EXPRESSION.search(name):
            raise ValueError(
                f"{name!r} looks like a regular expression, and a name's only wildcard is *; "
                'write node_* or {__name__=~"node_.*"}'
            )
        matchers = _parse_matchers((parts["matchers"] or "").strip())
        if "*" in name:
            glob = ".*".join(re.escape(piece) for piece in name.split("*"))
            matchers.insert(0, _Matcher(NAME_LABEL, Pattern(glob)))
        elif name:
            matchers.insert(0, _Matcher(NAME_LABEL, name))
        matchers.sort(key=lambda each: isinstance(each.expected, Pattern))  # the cheap ones first
        return cls(parts.string, name, tuple(matchers))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.parse, (self.text,)

    def decide(self, labels: Mapping[str, str]) -> bool:
        """Test a series, whose name is among its `labels` as `__name__`.

        Raises UndecidedError if the answer depends on a pattern that has reached its limit.
        """
        undecided = None
        for matcher in self._matchers:
            try:
                if not matcher.matches(labels):
                    return False
            except UndecidedError as error:
                undecided = error.pattern
        if undecided is not None:
            raise UndecidedError(undecided)
        return True

    def matches(self, labels: Mapping[str, str], *, if_undecided: bool = False) -> bool:
        """Like `decide`, for a caller that has no one to refuse and must go on."""
        return any_matches((self,), labels, if_undecided=if_undecided)

    def tested_labels(self) -> set[str]:
        return {each.label for each in self._matchers}

    def exact_labels(self) -> set[tuple[str, str]]:
        """The labels that the selector fixes, with `=` or as its name, and their values."""
        return {
            (each.label, each.expected)
            for each in self._matchers
            if isinstance(each.expected, str) and not each.negated
        }


# As keys of the configuration: a selector, and one or several of which any may match.
SelectorKey = Annotated[
    Selector, PlainValidator(Selector.parse), PlainSerializer(lambda selector: selector.text)
]
MatchKey = Annotated[tuple[SelectorKey, ...], ONE_OR_MANY, Field(min_length=1)]


def selector_of(groups: Sequence[Mapping[str, str]]) -> str:
    """A selector of the labels that all of some groups have, with any of their values."""
    metric, tests = "", []
    for name in (name for name in groups[0] if all(name in each for each in groups)):
        values = sorted({each[name] for each in groups})
        pattern = "|".join(_SPECIAL.sub(r"\\\g<0>", each) for each in values)
        operator, text = ("=", values[0]) if len(values) == 1 else ("=~", pattern)
        if name == NAME_LABEL and operator == "=" and _PLAIN.fullmatch(text):
            metric = text
            continue
        label = name if _PLAIN.fullmatch(name) else f'"{name}"'
        escaped = text.replace("\\", "\\\\").replace('"', '\\"')
        tests.append(f'{label}{operator}"{escaped}"')
    return metric + (f"{{{', '.join(tests)}}}" if tests else "")


def decide_any(selectors: Sequence[Selector], labels: Mapping[str, str]) -> bool:
    """With no selectors, every series matches. Raises UndecidedError as `Selector.decide` does."""
    undecided = None
    for selector in selectors:
        try:
            if selector.decide(labels):
                return True
        except UndecidedError as error:
            undecided = error.pattern
    if undecided is not None:
        raise UndecidedError(undecided)
    return not selectors


def any_matches(
    selectors: Sequence[Selector], labels: Mapping[str, str], *, if_undecided: bool = False
) -> bool:
    """Like `decide_any`, for a caller that has no one to refuse and must go on."""
    try:
        return decide_any(selectors, labels)
    except UndecidedError as error:
        _warn(error, if_undecided)
        return if_undecided


def _warn(error: UndecidedError, assumed: bool) -> None:
    global _next_warning
    if (now := time.monotonic()) >= _next_warning:
        _next_warning = now + _SECONDS_BETWEEN_WARNINGS
        log.warning("A selector is undecided", extra={"error": str(error), "matches": assumed})


def _parse_matchers(text: str) -> list[_Matcher]:
    matchers = []
    position = 0
    while position < len(text):
        found = _MATCHER.match(text, position)
        if found is None:
            raise ValueError(
                f'expected label="value", with =, !=, =~ or !~, at {text[position:]!r}'
            )
        label = found["label"] or found["quoted_label"]
        matchers.append(_matcher(label, found["operator"], _ESCAPED.sub(r"\1", found["value"])))
        position = found.end()
    return matchers


def _matcher(label: str, operator: str, value: str) -> _Matcher:
    return _Matcher(label, Pattern(value) if "~" in operator else value, "!" in operator)
