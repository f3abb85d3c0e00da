"""The `adaptive` method: screen every point in the kernel, and act on its rare alarms."""

import numpy as np

from shiftwatch._stream.adaptive.examination import Alarm, Regime, examine
from shiftwatch._stream.adaptive.explanation import explain
from shiftwatch._stream.adaptive.forecasts import refit, remember
from shiftwatch._stream.adaptive.returns import await_return
from shiftwatch._stream.adaptive.seasons import seasonal_parts
from shiftwatch._stream.adaptive.thresholds import threshold
from shiftwatch._stream.adaptive.triage import Action, triage
from shiftwatch._stream.adaptive.verdicts import Undecided
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.kernel.compiler import without_dispatch
from shiftwatch._stream.kernel.forecast import INDEPENDENT
from shiftwatch._stream.kernel.screen import WARM_UP, rescore, screen
from shiftwatch._stream.kernel.state import (
    JUMP,
    LONGEST_WINDOW,
    MEAN,
    NO_ALARM,
    RETURN,
    State,
    allocate,
)
from shiftwatch._stream.report import Account, change_point
from shiftwatch._stream.settings import Settings

# Each dismissed alarm raises the track's running level of that term by this factor.
DISMISSAL_INFLATION = 1.1
# An open case is reviewed after this share of its age: the first until it is no longer urgent.
REVIEW_PAUSES = (1 / 12, 1 / 4)
URGENT_AGE = 48
REFIT_INTERVALS = (32, 8_192)  # points; between these, a forecast is refitted when its age doubles

_screen, _rescore = without_dispatch(screen), without_dispatch(rescore)


class Adaptive:
    """Watches a stream with sliding Wasserstein tests on the normal scores of its residuals."""

    def __init__(self, settings: Settings) -> None:
        baseline = round(1 / (1 - settings.forgetting))
        self.warm_up = WARM_UP
        self.state: State = allocate(
            dim=settings.dim,
            history=baseline + LONGEST_WINDOW + 1,
            baseline=baseline,
            tracks=1 if settings.dim == 1 else 2 * settings.dim,
            season=settings.season or 0,
        )
        self._stream = self.state.stream[0]
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self._stream["threshold"] = threshold(settings.arl, settings.dim)

    def advance(self, points: Floats, times: Integers, row: int) -> int:
        return _screen(self.state, points, times, row)

    def inspect(self) -> ChangePoint | None:
        regime, stream = Regime(self.state), self._stream
        change = None
        if stream["alarm_track"] != NO_ALARM:
            alarm = Alarm(*(int(stream[f"alarm_{part}"]) for part in ("track", "term", "window")))
            change = self._answer(regime, alarm)
        elif stream["stored"] == stream["review_at"]:
            change = self._answer(regime, Alarm(int(stream["review_track"]), MEAN, 0))
        if stream["stored"] == stream["review_at"]:
            stream["review_at"] += 1  # another track's alarm took its turn
        if stream["stored"] == stream["refit_at"]:
            self._refit(regime, range(regime.dim))
        return change

    def _answer(self, regime: Regime, alarm: Alarm) -> ChangePoint | None:
        if alarm.track == self._stream["review_track"]:
            self._stream["review_at"] = 0
        series, verdict = examine(regime, alarm, float(self._stream["threshold"]))
        if verdict is None:
            self._dismiss(regime, alarm)
            return None
        if isinstance(verdict, Undecided):
            self._review_later(alarm.track, len(series) - series.fit.start(series.fit.best))
            return None
        account = explain(regime, alarm.track, series, verdict)
        action = triage(regime, account, verdict, self._settings)
        change = None
        if action is Action.REPORT:
            seasonal = seasonal_parts(regime, account.start)
            change = change_point(account, regime.points, self._settings, seasonal)
        if action is Action.WAIT:
            self._review_later(alarm.track, len(series) - verdict.start)
        elif action is Action.ABSORB:
            self._absorb(account.ranking[0])
        else:
            self._restart(regime, account)
            self._stream["announced"] = action is Action.REPORT
        return change

    def _dismiss(self, regime: Regime, alarm: Alarm) -> None:
        """The stream does this by itself: learn its wander, and ask more of that term for now."""
        if alarm.term not in (JUMP, RETURN):
            self.state.tracks["inflation"][alarm.track, alarm.term] *= DISMISSAL_INFLATION
            self._stream["resting_until"] = self._stream["stored"] + max(2, alarm.window // 8)
        on_axis = alarm.track >= regime.dim
        self._refit(regime, range(regime.dim) if on_axis else [alarm.track], always_rescore=on_axis)

    def _review_later(self, track: int, age: int) -> None:
        stream = self._stream
        stream["review_track"] = track
        pause = max(1, int(age * (REVIEW_PAUSES[0] if age < URGENT_AGE else REVIEW_PAUSES[1])))
        stream["review_at"] = stream["resting_until"] = stream["stored"] + pause
        if stream["refit_at"]:  # a forecast fitted now would learn the change as wander
            stream["refit_at"] = max(stream["refit_at"], stream["review_at"] + 1)

    def _absorb(self, number: int) -> None:
        """Have a channel's forecast learn a familiar swing."""
        self.state.channels["slope"][number] = 0.0
        self._stream["resting_until"] = self._stream["stored"] + WARM_UP
        self._refit(Regime(self.state), [number], always_rescore=True)

    def _restart(self, regime: Regime, account: Account) -> None:
        """Begin a new regime at the change."""
        state, stream = self.state, self._stream
        for channel, series in zip(state.channels, regime.channels, strict=True):
            remember(channel, series, account.start)
        lead = account.ranking[0]
        if account.kind == "trend":
            state.channels["slope"][lead] = account.before_and_after[1]
        state.channels["home_low"] = np.nan
        if account.kind == "level":
            await_return(state.channels[lead], regime.channel(lead), account.start)
        stream["regime_start"] = regime.points.first + account.start
        stream["review_at"] = stream["resting_until"] = stream["covariance_points"] = 0
        self._refit(Regime(state), range(regime.dim), always_rescore=True)

    def _refit(
        self, regime: Regime, numbers: range | list[int], *, always_rescore: bool = False
    ) -> None:
        channels, stream = self.state.channels, self._stream
        earlier = channels[["model", "slope", "centre"]].tolist()
        for number in numbers:
            refit(channels[number], regime.channel(number), float(stream["threshold"]))
        if always_rescore or channels[["model", "slope", "centre"]].tolist() != earlier:
            _rescore(self.state)
        if not (channels["model"] != INDEPENDENT).any() and not channels["slope"].any():
            stream["refit_at"] = 0
        elif len(numbers) == regime.dim or stream["refit_at"] < stream["stored"]:
            shortest, longest = REFIT_INTERVALS
            age = stream["stored"] - stream["regime_start"]
            stream["refit_at"] = stream["stored"] + min(max(age, shortest), longest)
