"""A detector's settings, and their limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

import numpy as np

from shiftwatch._errors import InputError

Method = Literal["adaptive", "gpw"]

MAX_DIM = 64
MAX_NAME_LENGTH = 200
# Bounds a detector's memory, which holds a few cycles of every channel.
MAX_SEASONAL_VALUES = 100_000


class Options(TypedDict, total=False):
    """The keyword arguments of `Detector` and `detect`; see `Settings`."""

    method: Method
    arl: float
    forgetting: float
    min_effect: float
    season: int | None
    counter: bool
    channels: Sequence[str] | None
    window: int
    alpha: float


@dataclass(frozen=True, kw_only=True, slots=True)
class Settings:
    """What a detector watches, and how readily it speaks.

    Attributes:
        dim: Values in a point, 1 to 64.
        method: ``"adaptive"``, or ``"gpw"`` for the paper's detector.
        arl: The mean number of quiet points between false alarms is at least this (``adaptive``).
        forgetting: Weight that the online covariance keeps at each point. The baseline holds
            ``1 / (1 - forgetting)`` points.
        min_effect: Changes smaller than this many baseline standard deviations are ignored.
        season: The period, in points.
        counter: Values are cumulative: watch their rate, and treat a fall as a reset.
        channels: Names of the dimensions.
        window: Points in each window (``gpw``).
        alpha: Level of the test of each pair of windows (``gpw``).
    """

    dim: int = 1
    method: Method = "adaptive"
    arl: float = 100_000
    forgetting: float = 0.998
    min_effect: float = 0.0
    season: int | None = None
    counter: bool = False
    channels: tuple[str, ...] | None = None
    window: int = 66
    alpha: float = 0.025

    def __post_init__(self) -> None:
        if self.method not in ("adaptive", "gpw"):
            raise InputError("method", f"must be 'adaptive' or 'gpw', not {self.method!r}")
        if not isinstance(self.counter, bool | np.bool_):
            raise InputError("counter", f"must be true or false, not {self.counter!r}")
        object.__setattr__(self, "counter", bool(self.counter))
        self._check_whole("dim", 1, MAX_DIM)
        self._check_whole("window", 5, 2_000)
        self._check_real("arl", 100, 1e12)
        self._check_real("forgetting", 0.99, 0.9999)
        self._check_real("min_effect", 0, 1_000)
        self._check_real("alpha", 1e-6, 0.5)
        if self.season is not None:
            self._check_whole("season", 2, MAX_SEASONAL_VALUES // self.dim)
        if self.channels is not None:
            object.__setattr__(
                self, "channels", _checked_names(listed_names(self.channels), self.dim)
            )

    def _check_whole(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise InputError(name, f"must be a whole number, not {value!r}")
        if not low <= int(value) <= high:
            raise InputError(name, f"must be from {low:,} to {high:,}, not {value!r}")
        object.__setattr__(self, name, int(value))

    def _check_real(self, name: str, low: float, high: float) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(name, f"must be a number, not {value!r}")
        if value < low or not value <= high or math.isnan(value):
            raise InputError(name, f"must be from {low:g} to {high:g}, not {value!r}")
        object.__setattr__(self, name, int(value) if isinstance(value, Integral) else float(value))


def channel_names(settings: Settings) -> tuple[str, ...]:
    """The channels' own names, or else ones that read well in a summary."""
    if settings.channels is not None:
        return settings.channels
    if settings.dim == 1:
        return ("value",)
    return tuple(f"channel {number}" for number in range(settings.dim))


def listed_names(channels: object) -> list[Any]:
    """`channels` as a list. An array and a pandas index will do."""
    names = channels.tolist() if hasattr(channels, "tolist") else channels
    if isinstance(names, str | bytes) or not isinstance(names, Sequence):
        raise InputError("channels", f"must be a list of names, not {channels!r}")
    return list(names)


def _checked_names(channels: list[Any], dim: int) -> tuple[str, ...]:
    if len(channels) != dim:
        raise InputError("channels", f"has {len(channels)} names, but dim is {dim}")
    for position, name in enumerate(channels):
        if not isinstance(name, str) or not 1 <= len(name) <= MAX_NAME_LENGTH:
            raise InputError(
                "channels", f"a name is text of 1 to {MAX_NAME_LENGTH} characters, not {name!r}"
            )
        if name in channels[:position]:
            raise InputError("channels", f"has the name {name!r} twice")
    return tuple(channels)
