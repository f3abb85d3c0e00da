"""Examine the current regime after an alarm, and say what changed in which channels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shiftwatch._stream.adaptive.level import judge_level, jump_evidence
from shiftwatch._stream.adaptive.pooled import Pooled
from shiftwatch._stream.adaptive.returns import judge_return
from shiftwatch._stream.adaptive.scatter import judge_scatter
from shiftwatch._stream.adaptive.series import Series, axis_series, channel_series
from shiftwatch._stream.adaptive.verdicts import Finding, Undecided
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.history import since
from shiftwatch._stream.kernel.state import JUMP, MEAN, RETURN, SHAPE, SIZE, State


@dataclass(frozen=True, slots=True)
class Alarm:
    """What the screen saw: a term that stood out in the last `window` points of a track."""

    track: int
    term: int
    window: int


class Regime:
    """The points since the last change, as a series for each channel, made on demand."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.points = since(state, int(state.stream["regime_start"][0]))
        self.dim = len(state.channels)
        self._series: dict[int, Series] = {}

    def channel(self, number: int) -> Series:
        if number not in self._series:
            self._series[number] = channel_series(
                self.points,
                number,
                self.state.channels[number],
                capacity=len(self.state.indices) - 1,
                rates=bool(self.state.stream["counter"][0]),
            )
        return self._series[number]

    @property
    def channels(self) -> list[Series]:
        return [self.channel(number) for number in range(self.dim)]

    @cached_property
    def scores(self) -> list[Floats]:
        """Each channel's residuals as normal scores; zeros for a channel that does not vary."""
        return [
            Pooled(series.residuals, series.indices).scores
            if series.can_split
            else series.values * 0
            for series in self.channels
        ]

    def axis(self, number: int, term: int) -> Series:
        """A projection: of the values for a change of level, and else of the residuals' scores."""
        columns = (
            [_standardised(series) for series in self.channels] if term == MEAN else self.scores
        )
        return axis_series(self.channels, columns, self.state.axes[number], self.points)


def examine(
    regime: Regime, alarm: Alarm, threshold: float
) -> tuple[Series, Finding | Undecided | None]:
    """The series behind an alarm, and the verdict on it."""
    on_channel = alarm.track < regime.dim
    if on_channel:
        series = regime.channel(alarm.track)
    else:
        series = regime.axis(alarm.track - regime.dim, alarm.term)
    if not series.can_split:
        return series, None

    verdict: Finding | Undecided | None = None
    if alarm.term == RETURN:
        verdict = judge_return(series, regime.state.channels[alarm.track], alarm.window, threshold)
    if verdict is None and (on_channel or alarm.term == MEAN):
        jump = jump_evidence(series, alarm.window) if alarm.term == JUMP else 0.0
        verdict = judge_level(series, threshold, jump)
    if verdict is None and (on_channel or alarm.term == SIZE):
        verdict = judge_scatter(series, threshold, by_shape=alarm.term == SHAPE)
    return series, verdict


def _standardised(series: Series) -> Floats:
    if not series.can_split:
        return series.values * 0
    return np.asarray((series.despiked - series.despiked.mean()) / (series.despiked.std() or 1.0))
