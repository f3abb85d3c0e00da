"""Series selectors, written as in PromQL: `node_load*{job="node", instance=~"web-.*"}`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, PlainSerializer, PlainValidator

from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.tables import ONE_OR_MANY

_SELECTOR = re.compile(r"\s*(?P<name>[^\s{}\"'=,]*)\s*(?:\{(?P<matchers>.*)\})?\s*", re.DOTALL)
_MATCHER = re.compile(
    r"""\s* (?: (?P<label>[^\s{}"'=!~,]+) | "(?P<quoted_label>[^"]+)" )
        \s* (?P<operator>=~|!~|!=|=)
        \s* (?P<quote>["']) (?P<value>(?:\\.|(?!(?P=quote))[^\\])*) (?P=quote)
        \s* (?:,\s*|$)""",
    re.VERBOSE,
)
# Read as a name, `node_.*` would silently match nothing. `http.*` is a fair way to say `http.…`.
_REGULAR_EXPRESSION = re.compile(r"[][()|^$+?\\]|(?:^|[_:])\.\*")
_LITERAL, _REPEATED_GROUP, _CHOICE = map(re.compile, (r"\\.", r"\)[*+{]", r"[*+{?(]"))
MOST_CHOICES = 3
_ESCAPED = re.compile(r"""\\([\\"'])""")


@dataclass(frozen=True, slots=True)
class _Matcher:
    label: str
    pattern: re.Pattern[str]
    negated: bool = False
    exact_value: str | None = None

    def matches(self, labels: Mapping[str, str]) -> bool:
        return bool(self.pattern.fullmatch(labels.get(self.label, ""))) != self.negated


@dataclass(frozen=True, slots=True)
class Selector:
    """A test of a series' name and labels. An absent label counts as an empty one."""

    text: str
    name: str
    _matchers: tuple[_Matcher, ...]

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
        if name:
            pattern = ".*".join(re.escape(piece) for piece in name.split("*"))
            matchers.insert(0, _Matcher(NAME_LABEL, re.compile(pattern, re.DOTALL)))
        return cls(parts.string, name, tuple(matchers))

    def matches(self, labels: Mapping[str, str]) -> bool:
        """Test a series, whose name is among its `labels` as `__name__`."""
        return all(matcher.matches(labels) for matcher in self._matchers)

    @property
    def is_cheap(self) -> bool:
        """Whether no label can make it backtrack for long. One that a reader sends must be."""
        patterns = (_LITERAL.sub("", each.pattern.pattern) for each in self._matchers)
        return not any(
            _REPEATED_GROUP.search(pattern) or len(_CHOICE.findall(pattern)) > MOST_CHOICES
            for pattern in patterns
        )

    def exact_labels(self) -> set[tuple[str, str]]:
        """The labels that the selector fixes with `=`, and their values."""
        return {(m.label, m.exact_value) for m in self._matchers if m.exact_value is not None}


# As keys of the configuration: a selector, and one or several of which any may match.
SelectorKey = Annotated[
    Selector, PlainValidator(Selector.parse), PlainSerializer(lambda selector: selector.text)
]
MatchKey = Annotated[tuple[SelectorKey, ...], ONE_OR_MANY, Field(min_length=1)]


def any_matches(selectors: Sequence[Selector], labels: Mapping[str, str]) -> bool:
    """With no selectors, every series matches."""
    return not selectors or any(selector.matches(labels) for selector in selectors)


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
    try:
        pattern = re.compile(value if "~" in operator else re.escape(value), re.DOTALL)
    except re.error as error:
        raise ValueError(f"{value!r} is not a regular expression: {error}") from None
    return _Matcher(label, pattern, "!" in operator, value if operator == "=" else None)
