"""Text and selectors in query parameters and small bodies."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from shiftwatch_service.config.selectors import Selector
from shiftwatch_service.errors import invalid, quote

MAX_TEXT = 1000


def known_fields(body: object, model: type[BaseModel]) -> dict[str, Any]:
    """A body that is an object, with no other fields than the model's."""
    if not isinstance(body, dict):
        raise invalid("body", f"must be an object (got {quote(body)})")
    if unknown := body.keys() - model.model_fields.keys():
        known = ", ".join(model.model_fields)
        raise invalid(min(unknown)[:100], f"is not a field of this request, which has {known}")
    return body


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
