"""Explain an entry of the change log: its kind, its size, and each channel's part in it."""

import math

import numpy as np

from shiftwatch._stream.arrays import Floats, Record
from shiftwatch._stream.contrast import Contrast, contrast
from shiftwatch._stream.events import ChangePoint, Kind
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.state import (
    CHANGES_KEPT,
    CORRELATION,
    LEVEL,
    RESHAPE,
    SPREAD,
    TREND,
    State,
)
from shiftwatch._stream.measurement.change import measure_change
from shiftwatch._stream.memory import Location, StateReader
from shiftwatch._stream.report import Account, change_point, most_changed_pair
from shiftwatch._stream.settings import Settings
from shiftwatch._stream.summary import Circumstances

_KINDS: dict[int, Kind] = {
    LEVEL: "level",
    TREND: "trend",
    SPREAD: "spread",
    RESHAPE: "shape",
    CORRELATION: "correlation",
}


def explain(
    location: Location, read_state: StateReader, due: int, settings: Settings
) -> ChangePoint | None:
    """The event for a place in the flattened change logs.

    A correlation whose points the history no longer holds has none, as the log has no figures.
    """
    lead, slot = divmod(due, CHANGES_KEPT)
    found = measure_change(location, lead, slot, lead)
    account = Account(
        kind=_KINDS[found.kind],
        index=found.start[0],
        time=found.start[1],
        score=found.score,
        contrasts=[found.contrast],
        weights=[1.0],
        main=found.contrast,
        before_and_after=found.slopes,
        circumstances=Circumstances(*found.circumstances),
        novelty=found.novelty,
        magnitude=found.magnitude,
        routine=found.routine,
    )
    if settings.dim > 1:
        state = read_state()
        account.contrasts = [
            found.contrast if each == lead else measure_change(location, lead, slot, each).contrast
            for each in range(settings.dim)
        ]
        if found.kind != CORRELATION:
            account.weights = _weights(state, lead, account.contrasts)
        elif found.is_held:
            account.weights, account.before_and_after, account.main = _correlation(
                state, lead, state.changes[lead, slot]
            )
        else:
            return None
    return change_point(account, found.detected, settings)


def _weights(state: State, lead: int, contrasts: list[Contrast]) -> Floats:
    weights: Floats = state.channels["evidence"] * [1 + math.log1p(c.effect) for c in contrasts]
    # Residuals understate a change once the forecast has followed it, as this channel's has.
    weights[lead] = max(weights.max() * 1.001, 1e-9)
    return weights


def _correlation(
    state: State, lead: int, change: Record
) -> tuple[Floats, tuple[float, float], Contrast]:
    """The channels' weights, their pair's correlations, and the contrast along the pair's axis."""
    stream, (dim, capacity) = state.stream[0], state.values.shape
    position, end = int(change["position"]), int(change["position"] + change["length"])
    first = max(position - int(change["reference"]), int(stream["stored"]) - capacity + 1, 0)
    scores = state.scores[:dim].take(np.arange(first, end), axis=1, mode="wrap").astype(np.float64)
    start = max(position - first, min(SHORTEST_RUN, (end - first) // 2))
    # The alarm's axis tells which channels matter, unless the change was found earlier.
    axis = int(stream["alarm_track"]) - dim if end == stream["stored"] else -1
    relevance = abs(state.axes[axis]) if axis >= 0 else np.where(np.arange(dim) == lead, 2.0, 1.0)
    weights, (old, new) = most_changed_pair(scores, start, relevance)
    one, other = scores[np.argsort(-weights, kind="stable")[:2]]
    along = one - math.copysign(1, max(old, new, key=abs)) * other
    return weights, (old, new), contrast(along[:start], along[start:])
