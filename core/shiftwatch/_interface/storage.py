"""How a class names its stored fields."""

from shiftwatch._stored_schema import stored_names

__all__ = ["stored_names"]
