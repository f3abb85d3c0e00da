"""What an examination can conclude, and what any change must show.

Two things must hold. The two sides of the best split differ by more than chance allows. And the
stream's own wander does not explain the difference about as well as a change does.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from shiftwatch._stream.adaptive.series import Fit, Series
from shiftwatch._stream.events import Kind
from shiftwatch._stream.kernel.forecast import INDEPENDENT, MODELS
from shiftwatch._stream.kernel.wander import STEP

# With a full history of independent points, a step must beat the best model of wander by this
# share of the threshold, and a slope, which a smooth wander mimics closely, by the second. With a
# short history, or one that does wander, both take the whole.
STEP_SHARE = 0.5
SLOPE_SHARE = 0.25
# A wandering series offers more ways to fit a change by luck. It needs this much more evidence.
WANDER_HANDICAP = 1.5
# Most real metrics creep a little. Unlike a lively wander, that hardly mimics a change.
CREEP_SHARE = 0.7
CREEPING = np.flatnonzero((MODELS["persistence"] == 1) & (MODELS["gain"] < 0.1))


@dataclass(frozen=True, slots=True)
class Finding:
    """A change in a series."""

    kind: Kind
    start: int  # the place in the series of the first new point
    score: float
    size: float  # of the step or the bend, in the series' units; else the log ratio of spreads
    gradual: bool = False  # a slow move fits about as well as an abrupt one


class Undecided(Enum):
    """The level moved, and only more points can tell a step from a ramp."""

    WAIT = auto()


def wander_score(fit: Fit, hypothesis: int, series: Series, threshold: float) -> float:
    """How far a change beats the best model of wander, as a share of what is needed."""
    if fit.model(hypothesis) in CREEPING:
        return fit.gain(hypothesis) / (threshold * CREEP_SHARE)
    if fit.model(hypothesis) != INDEPENDENT:
        return fit.gain(hypothesis) / (threshold + WANDER_HANDICAP)
    share = STEP_SHARE if hypothesis == STEP else SLOPE_SHARE
    return fit.gain(hypothesis) / (threshold * (1 - (1 - share) * math.sqrt(series.maturity)))
