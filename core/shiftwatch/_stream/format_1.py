"""Open a detector that was saved in format 1.

That format is the arrays of `_layout`, in order, and then the history's indices as runs. Its points
are taken in again without being examined, so a change that was not yet reported is still found.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch._stream.arrays import Bytes, Floats, Integers
from shiftwatch._stream.history import since
from shiftwatch._stream.kernel.intake import CLOCKLESS_REPEATS
from shiftwatch._stream.kernel.state import AS_NEWS, NO_TIME, OPEN, TREND, WARM_UP, State
from shiftwatch._stream.layout import derive_again, plan_for
from shiftwatch._stream.method import Method
from shiftwatch._stream.settings import Settings

Arrays = dict[str, NDArray[Any]]


def _record(size: int, **fields: tuple[str, int]) -> np.dtype[np.void]:
    """A record of `size` bytes, of which only the fields named, by type and offset, are read."""
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size})


_STREAM = _record(
    144,
    count=("<i8", 24),
    missing=("<i8", 32),
    stored=("<i8", 40),
    newest=("<i8", 48),
    regime_start=("<i8", 56),
    announced=("?", 64),
    covariance_points=("<i8", 112),
)
_CHANNEL = _record(
    256,
    reading=("<f8", 0),
    reading_index=("<i8", 8),
    reading_time=("<i8", 16),
    clockless=("?", 24),
    season_level=("<f8", 40),
    slope=("<f8", 56),
    model=("<i8", 72),
)
_TRACK = _record(2_096, variance=("<f8", 2_080), variance_points=("<i8", 2_088))


def read_state(settings: Settings, data: memoryview, method: Method, block: Bytes) -> None:
    """Fill a new block, which has all its room, from what follows the settings."""
    old, state = _read_arrays(settings, data), plan_for(method.settings).state_in(block)
    _replay(method, block, *_points(old))
    state.stream["excursion_due"] = -1
    for field in ("count", "missing", "covariance_points"):
        state.stream[field] = old["stream"][field]
    for name in ("mean", "covariance", "axes"):
        getattr(state, name)[...] = old[name]
    if settings.counter:
        _keep_counter(old, state)
    if settings.method == "gpw":
        _keep_windows(old, state)
    else:
        _keep_regime(old, state)


def _layout(settings: Settings) -> dict[str, tuple[Any, tuple[int, ...]]]:
    dim, season = settings.dim, int(settings.season or 0)
    if settings.method == "gpw":
        history, block, tracks = 2 * settings.window + 1, 0, 0
    else:
        baseline = round(1 / (1 - settings.forgetting))
        history, block, tracks = baseline + 257, round(baseline / 10), 2 * dim if dim > 1 else 1
    cycle = season * math.ceil(150 / season) if season else 0
    return {
        "stream": (_STREAM, ()),
        "channels": (_CHANNEL, (dim,)),
        "tracks": (_TRACK, (tracks,)),
        "changes": ("V17", (dim, 24)),
        "times": ("<i8", (history,)),
        "values": ("<f8", (dim, history)),  # a ring by position: rates, less the season
        "baseline": ("<f8", (dim, 10 * block)),
        "blocks": ("u1", (dim, 10 * block)),
        "waiting": ("V10", (dim, block)),
        "cycles": ("<f8", (dim, 5 * cycle)),  # a ring by index: rates, with the season
        "mean": ("<f8", (dim,)),
        "covariance": ("<f8", (dim, dim)),
        "axes": ("<f8", (dim, dim)),
    }


def _read_arrays(settings: Settings, data: memoryview) -> Arrays:
    old, offset = {}, 0
    for name, (dtype, shape) in _layout(settings).items():
        old[name] = np.ndarray(shape, dtype, data, offset)
        offset += old[name].nbytes
    # A run is the slot at which index less slot changes, and its value from there.
    starts, offsets = np.frombuffer(data[offset:], "<i8").reshape(2, -1)
    slots = np.arange(len(old["times"]))
    old["indices"] = slots + offsets[np.searchsorted(starts, slots, side="right") - 1]
    return old


def _slots(old: Arrays, first: int = 0) -> Integers:
    """Those of the history that are in use, from the position `first` on."""
    stored, size = int(old["stream"]["stored"]), len(old["times"])
    return np.arange(max(first, stored - size + 1, 0), stored) % size


def _points(old: Arrays) -> tuple[Integers, Floats, Integers]:
    """The indices, values and times of the points that are still known, with their season."""
    slots, count, kept = _slots(old), int(old["stream"]["count"]), old["cycles"].shape[1]
    indices, times = old["indices"][slots], old["times"][slots]
    if not kept:
        return indices, np.ascontiguousarray(old["values"][:, slots].T), times
    every = np.arange(max(count - kept, 0), count)
    every_time = np.full(len(every), NO_TIME)
    every_time[np.isin(every, indices)] = times[np.isin(indices, every)]
    return every, np.ascontiguousarray(old["cycles"][:, every % kept].T), every_time


def _replay(
    method: Method, block: Bytes, indices: Integers, points: Floats, times: Integers
) -> None:
    plan = plan_for(method.settings)
    state, location = plan.state_in(block), plan.locate(block)
    config = state.config
    saved, config["counter"] = config.copy(), False  # these are rates already
    run_starts = np.flatnonzero(np.diff(indices, prepend=-2) != 1).tolist()
    for first, end in pairwise([*run_starts, len(indices)]):
        state.stream["count"] = indices[first]
        method.advance(location, points[first:end], times[first:end], 0, examine=False)
    config[...] = saved


def _keep_counter(old: Arrays, state: State) -> None:
    for field in ("reading", "reading_index", "reading_time"):
        state.channels[field] = old["channels"][field]
    clockless = old["channels"]["clockless"].any()
    state.stream["clockless"], state.stream["repeats"] = clockless, clockless * CLOCKLESS_REPEATS
    state.stream["last_time"] = old["channels"]["reading_time"].max()


def _keep_windows(old: Arrays, state: State) -> None:
    """The `gpw` method's history has kept its size, and its windows go on where they were."""
    for field in ("stored", "newest"):
        state.stream[field] = old["stream"][field]
    state.indices[:], state.times[:], state.values[:] = old["indices"], old["times"], old["values"]
    for number, cycles in enumerate(old["cycles"]):
        # Without the season, values lay at the level of the first, and now lie at the mean.
        if len(known := cycles[~np.isnan(cycles)]):
            shift = known.mean() - old["channels"]["season_level"][number]
            state.values[number] += shift
            state.mean[number] += shift


def _keep_regime(old: Arrays, state: State) -> None:
    """Go on from the last change, with its slope. The next point has the regime examined."""
    stored, points = int(state.stream["stored"][0]), since(state, 0)
    slots = _slots(old, int(old["stream"]["regime_start"]))
    first_index = old["indices"][slots[0]] if len(slots) else old["stream"]["count"]
    age = len(points) - int(np.searchsorted(points.indices, first_index))
    start = stored - (age if age < len(points) else min(len(slots), stored))
    state.regimes["start"] = np.maximum(state.regimes["start"], start)
    state.regimes["slope"], state.regimes["alarm"] = old["channels"]["slope"][:, np.newaxis], False
    state.channels["model"], state.channels["refit_at"] = old["channels"]["model"], WARM_UP
    for field in ("variance", "variance_points"):
        state.tracks[field] = old["tracks"][field]
    derive_again(state)
    for number in np.flatnonzero(old["channels"]["slope"] * old["stream"]["announced"] * age):
        # An entry in the log, so that the end of the trend is reported too.
        change, slope = state.changes[number, 0], old["channels"]["slope"][number]
        change["kind"], change["status"], change["reported"] = TREND, OPEN, AS_NEWS
        change["index"], change["time"] = points.indices[-age], points.times[-age]
        change["position"], change["length"] = stored - age, age
        change["origin"] = np.nan_to_num(points.values[number, -age])
        change["slope"], change["size"], change["largest"] = slope, slope * age, abs(slope) * age
