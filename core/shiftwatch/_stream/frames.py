"""What a pandas frame or series says of its points, read without importing pandas."""

from shiftwatch._errors import InputError
from shiftwatch._stream.settings import MAX_NAME_LENGTH


def own_names(values: object) -> list[str] | None:
    """A frame's column names or a series' name, if they can be the names of channels."""
    names = list(getattr(values, "columns", [getattr(values, "name", None)]))
    usable = all(isinstance(name, str) and 1 <= len(name) <= MAX_NAME_LENGTH for name in names)
    return names if usable and len(set(names)) == len(names) else None


def own_times(values: object) -> object:
    """The index, if it holds times."""
    index = getattr(values, "index", None)
    return index if getattr(getattr(index, "dtype", None), "kind", None) == "M" else None


def check_column_order(values: object, channels: tuple[str, ...]) -> None:
    """Columns are read by position, so the channels' own names in another order are a mistake."""
    columns = tuple(getattr(values, "columns", ()))
    if columns != channels and set(columns) == set(channels):
        raise InputError("values", f"its columns must be in the channels' order, {list(channels)}")
