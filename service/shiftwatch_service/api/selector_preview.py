"""Say what a selector matches before it is used, and what it may have been meant as."""

import time
from dataclasses import dataclass, field

from shiftwatch._interface.wording import describe_series, place_of
from shiftwatch_service.config.labels import NAME_LABEL, labels_to_match
from shiftwatch_service.config.search import has_word
from shiftwatch_service.config.selectors import Selector, selector_of
from shiftwatch_service.store.catalog import Catalog

_EXAMPLES, _SUGGESTIONS = 5, 3
_LONGEST_SECONDS = 2  # past this, the rest of a large fleet is not counted


@dataclass(slots=True)
class Preview:
    """What a selector matches.

    Attributes:
        searched: How many streams were tested; `is_complete` if that is all.
        places: The first hosts or workloads of those that match.
        suggestions: If none does, selectors that would.
    """

    matches: int = 0
    searched: int = 0
    is_complete: bool = True
    place_count: int = 0
    places: list[str] = field(default_factory=list)
    examples: list[str] = field(default_factory=list)
    suggestions: list[str] = field(default_factory=list)
    warning: str | None = None


async def preview(selector: Selector, catalog: Catalog) -> Preview:
    found, places, near = Preview(), set[str](), set[str]()
    deadline = time.monotonic() + _LONGEST_SECONDS
    # Most hosts' series share their labels, which then need be looked at only once.
    seen: set[tuple[str, str]] = set()
    async for page in catalog.listings():
        if time.monotonic() > deadline:
            found.is_complete = False
            break
        for stream, labels in page:
            found.searched += 1
            own = labels_to_match({"stream": stream, "labels": labels})
            if selector.matches(own):
                found.matches += 1
                places.add(place_of(labels))
                if len(found.examples) < _EXAMPLES:
                    found.examples.append(describe_series(own[NAME_LABEL], labels))
            elif not found.matches:
                near.update(_like(selector, own.items() - seen))
                seen.update(own.items())
    places.discard("")
    found.place_count, found.places = len(places), sorted(places)[:_EXAMPLES]
    if not found.matches:
        found.suggestions = sorted(near, key=lambda each: (len(each), each))[:_SUGGESTIONS]
    found.warning = _warning(selector, found)
    return found


def _like(selector: Selector, labels: set[tuple[str, str]]) -> list[str]:
    """Selectors of labels whose value has one of this selector's as a whole word."""
    exact = selector.exact_labels()
    return [
        selector_of([{name: value}])
        for name, value in labels
        if (name, value) not in exact
        if any(word and has_word(value.lower(), word.lower()) for _, word in exact)
    ]


def _warning(selector: Selector, found: Preview) -> str | None:
    if not selector.tested_labels() or (found.matches == found.searched > 1):
        return "This matches every stream, so nothing would page."
    if found.matches:
        return None
    among = "" if found.is_complete else f" of the first {found.searched:,}"
    hint = f" Did you mean {found.suggestions[0]}?" if found.suggestions else ""
    return f"This matches no stream{among}.{hint}"
