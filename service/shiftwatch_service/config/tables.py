"""The configuration's lists of tables, `[[rules]]` and `[[sinks]]`, and how a bad one is named."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator


class Table(BaseModel):
    """A table of the file. Errors do not quote its values, since some are secrets."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: object) -> object:
        if not isinstance(table, dict | cls):
            raise ValueError("must be a table")
        if isinstance(table, dict) and (unknown := table.keys() - cls.model_fields.keys()):
            raise ValueError(
                f"{min(unknown)}: unknown key; the keys are {', '.join(cls.model_fields)}"
            )
        return table


_Table = TypeVar("_Table", bound=Table)


def _as_tuple(value: object) -> tuple[object, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


# Lets a single value stand for a list of one.
ONE_OR_MANY = BeforeValidator(_as_tuple)


def parse_tables(
    noun: str, tables: object, parse: Callable[[object, Sequence[_Table]], _Table]
) -> tuple[_Table, ...]:
    """Call `parse` with each table and those before it. A ValueError names the first bad one."""
    if not isinstance(tables, list | tuple):
        raise ValueError(f"must be a list of tables: start each {noun} with a [[{noun}s]] line")
    parsed: list[_Table] = []
    for number, table in enumerate(tables, start=1):
        try:
            parsed.append(parse(table, parsed))
        except ValueError as error:
            name = table.get("name") if isinstance(table, dict) else None
            title = f"{noun} {number} ({name!r})" if name else f"{noun} {number}"
            raise ValueError(f"{title}: {_explain(error)}") from None
    return tuple(parsed)


def _explain(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return str(error)
    first = error.errors()[0]
    keys = [key for key in first["loc"] if isinstance(key, str) and key != "[key]"]
    reason = "is required" if first["type"] == "missing" else first["msg"]
    return ": ".join([*keys, reason.removeprefix("Value error, ")])
