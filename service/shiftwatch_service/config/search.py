"""What a person types into the dashboard's search: words, label tests and selectors, in any mix."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from shiftwatch._interface.wording import KNOWN_TITLES
from shiftwatch_service.config.labels import NAME_LABEL, labels_to_match
from shiftwatch_service.config.selectors import Selector

_QUOTED = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_TERM = re.compile(
    rf"""(?P<selector> [^\s{{}}"'=,]* \{{ (?: {_QUOTED} | [^"'}}] )* \}} )
       | (?P<test> [^\s{{}}"'=!~,]+ \s* (?:=~|!~|!=|=) \s* (?:{_QUOTED}) )
       | " (?P<phrase> [^"]+ ) "
       | (?P<word> [^\s,]+ )""",
    re.VERBOSE,
)


def has_word(text: str, word: str) -> bool:
    """`web-1` is a word of `web-1:9100` and of `web-1.cpu`, but not of `web-10` or `web-1-old`."""
    return word in text and bool(re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text))


@dataclass(frozen=True, slots=True)
class SeriesSearch:
    """All its parts must hold. A word is looked for in the id, the labels and the plain title.

    Attributes:
        whole_words: Those of the words that were in quotes, and may not be part of a longer one.
    """

    words: tuple[str, ...] = ()
    selectors: tuple[Selector, ...] = ()
    whole_words: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError if a part is begun as a selector and is none."""
        words, selectors, phrases = [], [], []
        for term in _TERM.finditer(text):
            if term["phrase"]:
                phrases.append(term["phrase"].lower())
                continue
            if term["word"] and not re.search(r"""[*{}"]|!=|[=!]~""", term["word"]):
                words.append(term["word"].lower())
                continue
            is_test = term["test"] or (term["word"] and re.match(r"[^{]*[=~]", term["word"]))
            selectors.append(Selector.parse(f"{{{term[0]}}}" if is_test else term[0]))
        return cls((*words, *phrases), tuple(selectors), tuple(phrases))

    def matches(self, stream: str, labels: Mapping[str, str]) -> bool:
        """Raises UndecidedError if a pattern reaches its limit."""
        if self.words:
            title = KNOWN_TITLES.get(labels.get(NAME_LABEL, ""), "")
            text = "\0".join([stream, title, *map("=".join, labels.items())]).lower()
            if not all(word in text for word in self.words):
                return False
            if not all(has_word(text, word) for word in self.whole_words):
                return False
        own = labels_to_match({"stream": stream, "labels": labels}) if self.selectors else {}
        return all(each.decide(own) for each in self.selectors)

    @property
    def certain_words(self) -> list[str]:
        """Texts that the id or labels of every match hold, by which the store narrows a search."""
        titles = "\0".join(KNOWN_TITLES.values()).lower()
        words = [word for word in self.words if word not in titles]
        for selector in self.selectors:
            words += selector.name.split("*")
            words += [value for _, value in selector.exact_labels()]
        return [word for word in words if word and word.isascii() and word.isprintable()]
