"""Make the baseline Gaussian: each residual becomes the normal score of its rank.

A residual is ranked among those before it. On a quiet stream such sequential ranks are uniform
and independent, whatever the distribution and however short the baseline.
"""

import numpy as np
from scipy.special import ndtri

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.kernel.compiler import step
from shiftwatch._stream.kernel.state import State

# Scores are whole numbers of 1/16 standard deviation, so that their running sums are exact.
SCORE_UNIT = 16
SCORE_LIMIT = 4 * SCORE_UNIT - 1
_SCORES = np.rint(ndtri((np.arange(4096) + 0.5) / 4096) * SCORE_UNIT).astype(np.int8)
_BLOCK_BITS = 5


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
def rank_and_keep(state: State, number: int, residual: float, tie_break: float) -> float:
    """A residual's rank in its channel's baseline, in [0, 1). It then joins the baseline."""
    channel = state.channels[number]
    baseline = state.baseline[number]
    size = channel.ranked
    below = _count_below(baseline, size, residual)
    ties = 0
    if below < size and baseline[below] == residual:
        ties = _count_below(baseline, size, np.nextafter(residual, np.inf)) - below

    if size < len(baseline):
        vacant = size
        channel.ranked += 1
    else:
        vacant = _count_below(baseline, size, state.residuals[number, channel.oldest])
    _insert(baseline, vacant, below, residual)
    state.residuals[number, channel.oldest] = residual
    channel.oldest = channel.oldest + 1 if channel.oldest + 1 < len(baseline) else 0
    return float((below + tie_break * (ties + 1)) / (size + 1))


@step
def interdecile_range(state: State, number: int) -> float:
    """The width of the middle 80% of a channel's baseline."""
    size = state.channels[number].ranked
    if size == 0:
        return 0.0
    return float(state.baseline[number, size - 1 - size // 10] - state.baseline[number, size // 10])


@step
def _count_below(ordered: Floats, size: int, value: float) -> int:
    """How many of the first `size` entries are smaller than `value`.

    Counting whole blocks and then the entries of one beats a binary search, whose every load
    waits for the one before.
    """
    blocks = 0
    for block in range(1, (size >> _BLOCK_BITS) + 1):
        blocks += ordered[np.uint64((block << _BLOCK_BITS) - 1)] < value
    first = below = blocks << _BLOCK_BITS
    for slot in range(np.uint64(first), np.uint64(min(first + (1 << _BLOCK_BITS), size))):
        below += ordered[slot] < value
    return below


@step
def _insert(ordered: Floats, vacant: int, below: int, value: float) -> None:
    """Put `value` after the `below` smaller entries, closing the vacant slot."""
    # Unsigned subscripts spare numba its check for negative ones, and the loops become memmove.
    one = np.uint64(1)
    if vacant < below:
        for slot in range(np.uint64(vacant), np.uint64(below - 1)):
            ordered[slot] = ordered[slot + one]
        ordered[below - 1] = value
    else:
        last = np.uint64(vacant)
        for back in range(np.uint64(vacant - below)):
            ordered[last - back] = ordered[last - back - one]
        ordered[below] = value
