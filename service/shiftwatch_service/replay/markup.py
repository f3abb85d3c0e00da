"""Filling the report's templates, in which all that is not itself a template stays text."""

import html
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from string import Template

_FOLDER = Path(__file__).with_name("templates")
_PART = re.compile(r'<template id="([\w-]+)">\s*(.*?)\s*</template>', re.DOTALL)


class Markup(str):
    """HTML, which is not escaped again."""


def document(**fields: object) -> Markup:
    return _filled(_read("report.html"), {"style": Markup(_read("report.css")), **fields})


def part(template: str, /, **fields: object) -> Markup:
    """One of the templates of parts.html."""
    return _filled(_parts()[template], fields)


def joined(parts: Iterable[Markup]) -> Markup:
    return Markup("\n".join(parts))


def _filled(template: str, fields: dict[str, object]) -> Markup:
    texts = {
        name: value if isinstance(value, Markup) else html.escape(str(value))
        for name, value in fields.items()
    }
    return Markup(Template(template).substitute(texts))


@cache
def _parts() -> dict[str, str]:
    return dict(_PART.findall(_read("parts.html")))


def _read(name: str) -> str:
    return (_FOLDER / name).read_text("utf-8")
