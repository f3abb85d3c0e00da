"""The public detector."""

from dataclasses import replace
from functools import cached_property
from typing import Protocol, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._errors import InputError
from shiftwatch._stream import checkpoint, frames
from shiftwatch._stream.adaptive.method import Adaptive
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.gpw import Gpw
from shiftwatch._stream.kernel.lockstep import locate
from shiftwatch._stream.kernel.state import State, cycle_length
from shiftwatch._stream.points import as_numbers, as_points, as_times
from shiftwatch._stream.settings import Options, Settings, channel_names, listed_names


class Method(Protocol):
    """A way to find changes: compiled work for each point, and now and then a closer look."""

    state: State
    warm_up: int

    def configure(self, settings: Settings) -> None:
        """Apply new settings that leave the state's shape as it is."""

    def advance(self, points: Floats, times: Integers, row: int) -> int:
        """Take in points from `row` on. Returns the row after one to inspect, or −1 at the end."""

    def inspect(self) -> ChangePoint | None:
        """Look closely at the stream, where `advance` stopped."""


class Detector:
    """Watches one stream of numbers, and says when it changed, where and how.

    The same points give the same events, however they are cut into batches and wherever the
    detector is saved and restored. Its memory does not grow. It serves one thread at a time.

    Args:
        dim: Values in a point. Defaults to the number of `channels`, or else 1.
        **settings: See `Settings`.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> noise = np.random.default_rng(1).normal(size=400)
        >>> detector = sw.Detector()
        >>> detector.update(100 + noise[:300])
        []
        >>> [(change.index, change.kind) for change in detector.update(110 + noise[300:])]
        [(300, 'level')]

    Reference:
        Clément-Cottuz, Bérar and Gasso, "Two-sample test with Wasserstein distance on Gaussian
        samples based on a log-normal approximation".
    """

    def __init__(self, dim: int | None = None, **settings: Unpack[Options]) -> None:
        for name in settings.keys() - Options.__annotations__.keys():
            known = ", ".join(Options.__annotations__)
            raise InputError(name, f"is not a setting; the settings are dim, {known}")
        if dim is None:
            names = settings.get("channels")
            dim = 1 if names is None else max(len(listed_names(names)), 1)
        self._start(Settings(dim=dim, **settings))  # type: ignore[arg-type]

    def _start(self, settings: Settings) -> None:
        self._settings = settings
        self._method: Method = (
            Adaptive(settings) if settings.method == "adaptive" else Gpw(settings)
        )
        self._stream = self._method.state.stream[0]
        self._stream["counter"], self._stream["forgetting"] = settings.counter, settings.forgetting

    def update(self, values: ArrayLike | None, timestamps: object = None) -> list[ChangePoint]:
        """Take in one point or many, and return the changes that they reveal.

        Args:
            values: A number, a point of shape (dim,), or points of shape (n, dim) or, in one
                dimension, (n,). NaN, None and infinities are missing values: they keep their index.
            timestamps: One for each point, as datetimes, ``datetime64`` or Unix seconds. Times
                with no zone are UTC. They date the events, and give a counter's rate. By default,
                the times in the index of a pandas frame or series.

        Raises:
            InputError: The values or timestamps are malformed. The detector is unchanged.
        """
        points = as_points(values, self._settings.dim)
        if type(values) is not np.ndarray:
            if self._settings.channels:
                frames.check_column_order(values, self._settings.channels)
            if timestamps is None:
                timestamps = frames.own_times(values)
        times = as_times(timestamps, len(points))
        changes = []
        row = 0
        while (row := self._method.advance(points, times, row)) >= 0:
            if change := self._method.inspect():
                changes.append(change)
        return changes

    def tune(self, *, arl: float | None = None, min_effect: float | None = None) -> None:
        """Change `arl` or `min_effect` from the next point on. The baseline is kept."""
        self._settings = replace(
            self._settings,
            arl=self._settings.arl if arl is None else arl,
            min_effect=self._settings.min_effect if min_effect is None else min_effect,
        )
        self._method.configure(self._settings)

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self._settings

    @property
    def count(self) -> int:
        """Points taken in, missing ones too. It is the index of the next."""
        return int(self._stream["count"])

    @property
    def missing(self) -> int:
        """Values that were missing, counted in each channel."""
        return int(self._stream["missing"])

    @property
    def points_needed(self) -> int:
        """How many more points the detector needs before it starts to watch."""
        needed = self._method.warm_up - int(self._stream["stored"])
        if needed <= 0:
            return 0
        # A season's first cycle and a counter's first reading only set the reference.
        reference = cycle_length(self._settings.season or 0) + self._settings.counter
        return needed + max(reference - self.count, 0)

    @property
    def status(self) -> str:
        """``"learning"`` until the warm-up is over, and ``"watching"`` ever after."""
        return "learning" if self.points_needed else "watching"

    @property
    def nbytes(self) -> int:
        """The memory that the detector's arrays take. It is fixed by the settings."""
        return sum(array.nbytes for array in self._method.state)

    def to_bytes(self) -> bytes:
        """Save the detector, in a versioned format that later releases will read."""
        return checkpoint.save(self._settings, self._method.state)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Restore a saved detector.

        Raises:
            CheckpointError: The bytes are damaged, or a newer release saved them.
        """
        settings, arrays = checkpoint.read_settings(data)
        detector = cls.__new__(cls)
        detector._start(settings)
        checkpoint.read_arrays(arrays, detector._method.state)
        return detector

    @cached_property
    def _location(self) -> bytes:
        """This detector's row in the table that `update_each` works through."""
        return locate(self._method.state, self._settings.dim, self._settings.method == "adaptive")

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        # Copies must not share the arrays, or lose the views into them.
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        settings = self._settings
        return (
            f"<Detector {settings.method}, dim {settings.dim}, {self.status}, {self.count} points>"
        )


def detect(
    values: ArrayLike,
    timestamps: object = None,
    *,
    dim: int | None = None,
    **settings: Unpack[Options],
) -> list[ChangePoint]:
    """The changes in a whole series of shape (n,) or (n, d), as a `Detector` would report them.

    A pandas frame or series gives its own channel names and, from its index, its timestamps,
    unless they are passed.

    Example:
        >>> import shiftwatch as sw
        >>> [change.summary for change in sw.detect([20] * 100 + [30] * 10, channels=["p50"])]
        ['p50 rose from 20 to 30 (+50%)']
    """
    points = as_numbers(values)
    if points.ndim == 1 and points.size:
        points = points[:, np.newaxis]
    if dim is None and points.ndim == 2:
        dim = points.shape[1]
    if settings.get("channels") is None and points.shape[1:] == (dim,):
        settings["channels"] = frames.own_names(values)
    detector = Detector(dim, **settings)
    frames.check_column_order(values, channel_names(detector.settings))
    return detector.update(points, frames.own_times(values) if timestamps is None else timestamps)
