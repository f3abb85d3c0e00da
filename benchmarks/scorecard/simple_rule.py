"""A way to page with no detector, in about twenty lines. Incidents should do better than it."""

import numpy as np
import pandas as pd

from benchmarks.scorecard.recordings import Recording
from benchmarks.scorecard.scores import Page

_PAST_POINTS, _WARM_UP, _QUIET_POINTS = 500, 32, 3


def pages(recording: Recording) -> list[Page]:
    """A series counts by its distance from its median over its range, for two points in a row."""
    frame = pd.DataFrame(recording.series)
    rates = frame[recording.counters].diff().div(np.diff(recording.times, prepend=np.nan), axis=0)
    frame[recording.counters] = rates.where(rates >= 0)
    past = frame.shift().rolling(_PAST_POINTS, min_periods=_WARM_UP)
    median = past.median()
    usual = past.quantile(0.99) - past.quantile(0.01) + 0.04 * median.abs()
    logs = np.log(((frame - median).abs() / usual.clip(lower=1e-9)).clip(lower=1)).fillna(0)
    weights = np.minimum(logs, logs.shift(fill_value=0))
    sums = weights.sum(axis=1)
    restlessness = sums.shift().rolling(_PAST_POINTS, min_periods=1).quantile(0.9).fillna(0)
    alarms = np.flatnonzero(sums > 0.5 * (1 + restlessness))
    runs = np.split(alarms, np.flatnonzero(np.diff(alarms) > _QUIET_POINTS) + 1)
    return [
        Page(recording.times[run[0]], sums[run].max(), [weights.loc[sums[run].idxmax()].idxmax()])
        for run in runs
        if len(run)
    ]
