"""Make the baseline Gaussian: each residual becomes the normal score of its rank.

A residual is ranked among those before it. On a quiet stream such sequential ranks are uniform
and all but independent, whatever the distribution and however short the baseline.
"""

import numpy as np
from scipy.special import ndtri

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.kernel.baseline import keep
from shiftwatch._stream.kernel.compiler import step
from shiftwatch._stream.kernel.state import State

# Scores are whole numbers of 1/16 standard deviation, so that their running sums are exact.
SCORE_UNIT = 16
SCORE_LIMIT = 4 * SCORE_UNIT - 1
_SCORES = np.rint(ndtri((np.arange(4096) + 0.5) / 4096) * SCORE_UNIT).astype(np.int8)


@step
def jitter(index: int, track: int) -> float:
    """A number in [0, 1) that looks random and is the same on every replay (SplitMix64)."""
    bits = np.uint64(index * 128 + track + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@step
def normal_score(probability: float) -> int:
    """The standard normal quantile, in score units."""
    return int(_SCORES[min(int(probability * len(_SCORES)), len(_SCORES) - 1)])


@step
def rank_and_keep(state: State, channel_index: int, residual: float, index: int) -> float:
    """The rank of a point's residual in its channel's baseline, in [0, 1). It then joins that."""
    baseline, size = state.baseline[channel_index], state.channels[channel_index].ranked
    below = _count_below(baseline, size, residual)
    ties = 0
    if below < size and baseline[below] == residual:
        ties = _count_below(baseline, size, np.nextafter(residual, np.inf)) - below
    keep(state, channel_index, residual, below)
    # Without ties all channels share their jitter, so that copies of one get the same scores.
    tie_break = jitter(index, channel_index if ties else 0)
    return float((below + tie_break * (ties + 1)) / (size + 1))


@step
def interdecile_range(state: State, channel_index: int) -> float:
    """The width of the middle 80% of a channel's baseline."""
    size = state.channels[channel_index].ranked
    if size == 0:
        return 0.0
    return float(
        state.baseline[channel_index, size - 1 - size // 10]
        - state.baseline[channel_index, size // 10]
    )


@step
def _count_below(ordered: Floats, size: int, value: float) -> int:
    """Search by quarters, with no branch on the data for the processor to guess wrong."""
    # Unsigned subscripts spare numba its check for negative ones.
    low = 0
    while size > 3:
        quarter, passed = size >> 2, 0
        for fence in range(1, 4):
            passed += ordered[np.uint64(low + fence * quarter - 1)] < value
        low += passed * quarter
        size -= 3 * quarter
    below = low
    for slot in range(np.uint64(low), np.uint64(low + size)):
        below += ordered[slot] < value
    return below
