"""Text and selectors in query parameters and small bodies."""

from collections.abc import Mapping
from typing import Any

from shiftwatch_service.config.selectors import Selector
from shiftwatch_service.errors import invalid, quote

MAX_TEXT = 1000


def text_field(body: Mapping[str, Any], name: str, longest: int = MAX_TEXT) -> str:
    """One that is absent is empty."""
    text = body.get(name, "")
    if not isinstance(text, str) or len(text) > longest:
        raise invalid(name, f"must be text of at most {longest:,} characters (got {quote(text)})")
    return text


def parse_selector(field: str, text: str) -> Selector:
    try:
        return Selector.parse(text)
    except ValueError as error:
        raise invalid(field, str(error)) from None
