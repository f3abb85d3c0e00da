"""Lengths of time in the configuration."""

import re
from datetime import timedelta
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer

_SECONDS = {"ms": 0.001, "": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def parse_duration(value: object) -> object:
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"(\d{1,8}(?:\.\d+)?) ?(ms|s|m|h|d|w|)", value)):
        raise ValueError("must be a number of seconds, or like 500ms, 90s, 15m, 12h or 30d")
    return timedelta(seconds=float(match[1]) * _SECONDS[match[2]])


Duration = Annotated[
    timedelta,
    BeforeValidator(parse_duration),
    Field(ge=timedelta(0)),
    PlainSerializer(timedelta.total_seconds, return_type=float, when_used="json"),
]
