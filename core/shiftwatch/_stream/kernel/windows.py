"""Slide windows over a track, and weigh their Wasserstein distance from the standard normal.

    W = mean² + (s − 1)² + 2 s (1 − ρ) = mean + size + shape

Each term is turned into *evidence*: about minus the log of its tail probability on a quiet stream.
That puts all terms and windows on one scale, and lets one threshold serve them all.
"""

import math

import numpy as np
from scipy.special import ndtri

from shiftwatch._stream.arrays import Integers, Record
from shiftwatch._stream.kernel.compiler import step
from shiftwatch._stream.kernel.ranks import SCORE_LIMIT, SCORE_UNIT
from shiftwatch._stream.kernel.state import LONGEST_WINDOW, MEAN, SHAPE, SIZE

# A window is tested every `stride` points, a power of two.
WINDOWS = np.array(
    [
        *((8, 2), (12, 4), (16, 4), (24, 4), (32, 4), (48, 8), (64, 16), (96, 16), (128, 32)),
        *((192, 32), (LONGEST_WINDOW, 64)),
    ],
    dtype=[("length", "i8"), ("stride", "i8")],
)
# Fewer points say little about shape. It needs a sort, so it is tested at every other stride.
SHORTEST_SHAPE_WINDOW = 64
# Sequential ranks vary less in size than independent points do, so that term gets a head start. The
# total has three chances to be large, and starts behind. Both are in units of evidence.
SIZE_HEAD_START = 1.0
TOTAL_HANDICAP = 3.0
SCORE_LEVELS = 2 * SCORE_LIMIT + 1


def _quantile_sums(length: int) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
    """Sums of the lowest 0, 1, … of a window's standardised normal quantiles."""
    quantiles = ndtri((np.arange(length) + 0.625) / (length + 0.25))
    sums = np.zeros(LONGEST_WINDOW + 1)
    sums[1 : length + 1] = np.cumsum(quantiles / quantiles.std())
    return sums


_QUANTILE_SUMS = np.array([_quantile_sums(length) for length in WINDOWS["length"]])
_PER_POINT, _PER_FREEDOM = 1 / WINDOWS["length"], 1 / (WINDOWS["length"] - 1)


@step
def push(track: Record, score: int) -> None:
    """Add a score to the running sums."""
    slot = track.scored & (LONGEST_WINDOW - 1)
    track.total_before[slot] = track.total
    track.squares_before[slot] = track.squares
    track.total += score
    track.squares += score * score
    track.scored += 1


@step
def strongest_window(
    track: Record, threshold: float, with_shape: bool, counts: Integers
) -> tuple[float, int, int]:
    """The evidence, leading term and length of the strongest window due that passes `threshold`.

    The length is 0 if none does. `counts` is scratch space for sorting.
    """
    strongest, term, length = threshold, MEAN, 0
    scored = track.scored
    if scored < track.resting_until:
        strongest = max(strongest, track.resting_threshold)
    for window_index in range(len(WINDOWS)):
        n, stride = WINDOWS[window_index].length, WINDOWS[window_index].stride
        if n > scored or scored & (stride - 1):
            break
        mean, variance = _moments(track, scored, window_index)
        of_mean = 0.5 * n * mean * mean
        of_shape = 0.0
        if with_shape and n >= SHORTEST_SHAPE_WINDOW and not scored & (2 * stride - 1):
            of_shape = shape_evidence(_shape_term(track, scored, window_index, variance, counts), n)
        # v − 1 − log v ≤ (v − 1)² / v, so most windows need no logarithm.
        needed = strongest - SIZE_HEAD_START - of_mean - of_shape
        if 0.5 * n * (variance - 1) ** 2 <= needed * variance:
            continue
        of_size = size_evidence(variance, n)
        evidence = combined_evidence(of_mean, of_size, of_shape)
        if evidence > strongest:
            strongest, length = evidence, n
            term = MEAN if of_mean >= max(of_size, of_shape) else SIZE
            term = SHAPE if of_shape > max(of_mean, of_size) else term
    return strongest, term, length


@step
def rest(track: Record, window: int, evidence: float) -> None:
    """Until the window of an alarm has moved by a quarter, another needs a fifth more evidence."""
    track.resting_until = track.scored + window // 4
    track.resting_threshold = 1.2 * evidence


@step
def size_evidence(variance: float, n: float) -> float:
    """The Chernoff exponent of the size term, which treats a fall in spread as fairly as a rise."""
    return 0.5 * (n - 1) * (variance - 1 - math.log(variance))


@step
def shape_evidence(shape: float, n: float) -> float:
    """On a quiet stream, n × shape is about Σ χ²ₖ / k over k ≥ 3: its tail falls as exp(−1.5 x)."""
    return max(0.0, 1.5 * (n * shape - 1.0))


@step
def combined_evidence(of_mean: float, of_size: float, of_shape: float) -> float:
    """The strongest of the three terms and their total."""
    total = of_mean + of_size + of_shape - TOTAL_HANDICAP
    return max(of_mean, of_size + SIZE_HEAD_START, of_shape, total)


@step
def _moments(track: Record, scored: int, window_index: int) -> tuple[float, float]:
    """The mean and the unbiased variance of a window's scores."""
    slot = (scored - WINDOWS[window_index].length) & (LONGEST_WINDOW - 1)
    total = float(np.int16(track.total - track.total_before[slot]))
    squares = float(np.int32(track.squares - track.squares_before[slot]))
    mean = total * _PER_POINT[window_index]
    # Rounding a score adds 1/12 to its variance, so the variance is never below that.
    variance = max((squares - total * mean) * _PER_FREEDOM[window_index], 1 / 12)
    return mean / SCORE_UNIT, variance / SCORE_UNIT**2


@step
def _shape_term(
    track: Record, scored: int, window_index: int, variance: float, counts: Integers
) -> float:
    """2 (1 − ρ), where ρ correlates the sorted window with the normal quantiles."""
    n = WINDOWS[window_index].length
    for level in range(SCORE_LEVELS):
        counts[level] = 0
    later = track.total
    for back in range(1, n + 1):
        earlier = track.total_before[(scored - back) & (LONGEST_WINDOW - 1)]
        counts[np.uint64(np.int16(later - earlier) + SCORE_LIMIT)] += 1
        later = earlier
    # Summed by parts, Σ scoreᵢ × quantileᵢ needs only how many scores lie at or below each level.
    product, below = 0.0, 0
    for level in range(SCORE_LEVELS):
        below += counts[level]
        product -= _QUANTILE_SUMS[window_index, np.uint64(below)]
    return 2 * (1 - product / SCORE_UNIT / math.sqrt(variance * n * (n - 1)))
