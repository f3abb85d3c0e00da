"""Write numbers with as many digits as matter, and in a unit that suits their size."""

import math
from dataclasses import dataclass

ROUNDING = 1e-9  # a value below this share of a move is shown as 0


@dataclass(frozen=True, slots=True)
class Unit:
    """How to write a quantity.

    Attributes:
        scales: Sizes and their symbols, smallest first. A value takes the largest that it reaches.
        suffix: Follows every symbol, such as ``/s``.
        smallest: A number below this is written with an exponent.
    """

    scales: tuple[tuple[float, str], ...] = ((1, ""),)
    suffix: str = ""
    smallest: float = 1e-12

    @property
    def is_percent(self) -> bool:
        return self.scales[0][1] == "%"

    def text(self, value: float, digits: int = 3) -> str:
        """``23.2 GB``"""
        if value == 0:
            return "0"
        rounded = abs(float(f"{value:.{digits}g}"))
        reached = [scale for scale in self.scales if scale[0] <= rounded]
        size, symbol = reached[-1] if reached else self.scales[0]
        return f"{_number(value / size, digits, self.smallest)}{symbol}{self.suffix}"

    def pair(self, old: float, new: float) -> tuple[str, str]:
        """The larger gets digits to show two of the difference, and the other as many places."""
        largest = _exponent(max(abs(old), abs(new)))
        digits = min(max(3, 2 + largest - _exponent(abs(new - old))), 15)
        first, second = (
            self.text(value, max(digits - largest + _exponent(value), 2))
            if abs(value) > ROUNDING * abs(new - old)
            else "0"
            for value in (old, new)
        )
        return first, second


PLAIN = Unit(smallest=1e-5)


def _number(value: float, digits: int, smallest: float) -> str:
    if not smallest <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - _exponent(value), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
