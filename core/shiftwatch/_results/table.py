"""A list of results that shows itself as a table."""

from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, SupportsIndex, TypeVar

if TYPE_CHECKING:
    import pandas as pd

Item = TypeVar("Item")

# A longer list shows this many items from each end.
_SHOWN = 10


class Table(list[Item]):
    """Subclasses say which fields make a row."""

    _COLUMNS: ClassVar[tuple[str, ...]]
    _SHOWN_COLUMNS: ClassVar[tuple[str, ...]]
    _NOUN: ClassVar[str]

    def _row(self, item: Item) -> dict[str, Any]:
        return {name: getattr(item, name, None) for name in self._COLUMNS}

    def to_frame(self) -> "pd.DataFrame":
        """A pandas frame with a row for each item."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_frame() needs pandas: pip install pandas") from None
        return pd.DataFrame(list(map(self._row, self)), columns=list(self._COLUMNS))

    def __repr__(self) -> str:
        first, left_out, last = self._ends()
        gap = [f"... {left_out:,} more ..."] if left_out else []
        return "[" + ",\n ".join([*map(repr, first), *gap, *map(repr, last)]) + "]"

    def _repr_html_(self) -> str:
        if not self:
            return f"<p>No {self._NOUN}s</p>"
        first, left_out, last = self._ends()
        rows = [self._row(item) for item in first + last]
        names = [name for name in self._SHOWN_COLUMNS if any(row[name] is not None for row in rows)]
        lines = ["".join(f"<td {_LEFT}>{_text(row[name])}</td>" for name in names) for row in rows]
        if left_out:
            lines.insert(len(first), f'<td colspan="{len(names)}" {_LEFT}>{left_out:,} more</td>')
        head = "".join(f"<th {_LEFT}>{name}</th>" for name in names)
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    def _ends(self) -> tuple[list[Item], int, list[Item]]:
        left_out = max(len(self) - 2 * _SHOWN, 0)
        return self[:_SHOWN], left_out, self[_SHOWN + left_out :]

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        # The series that `plot` draws would make a pickle or a copy as large as the data.
        return type(self), (list(self),)


_LEFT = 'style="text-align: left"'


def _text(value: object) -> str:
    return escape(
        "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
    )
