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

# A window is tested every `stride` points, a power of two. The shortest are tested most often, and
# are for gross changes, so they start behind by some evidence.
WINDOWS = np.array(
    [
        *((6, 2, 2.5), (8, 2, 2.0), (12, 4, 1.5), (16, 4, 1.0), (24, 4, 0), (32, 4, 0), (48, 8, 0)),
        *((64, 16, 0), (96, 16, 0), (128, 32, 0), (192, 32, 0), (LONGEST_WINDOW, 64, 0)),
    ],
    dtype=[("length", "i8"), ("stride", "i8"), ("handicap", "f8")],
)
# Fewer points say little about shape. It needs a sort, so it is tested at every fourth stride.
SHORTEST_SHAPE_WINDOW = 64
# The level gets most of the false-alarm budget; the other tests start behind by this much evidence.
SIZE_HANDICAP = 1.5
TOTAL_HANDICAP = 4.0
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
def push(track: Record, scored: int, score: int) -> None:
    """Add the score that follows `scored` others."""
    slot = scored & (LONGEST_WINDOW - 1)
    track.total_before[slot] = track.total
    track.squares_before[slot] = track.squares
    track.total += score
    track.squares += score * score


@step
def strongest_window(
    track: Record, scored: int, threshold: float, with_shape: bool, counts: Integers
) -> tuple[float, int, int]:
    """The evidence, leading term and length of the strongest window due that passes `threshold`.

    The length is 0 if none does. `counts` is scratch space for sorting.
    """
    strongest, term, length = threshold, MEAN, 0
    mean_weight = 0.5 / track.inflation[MEAN]
    for number in range(len(WINDOWS)):
        n, stride = WINDOWS[number].length, WINDOWS[number].stride
        if n > scored or scored & (stride - 1):
            break
        mean, variance = _moments(track, scored, number)
        of_mean = mean_weight * n * mean * mean
        of_shape = 0.0
        if with_shape and n >= SHORTEST_SHAPE_WINDOW and not scored & (4 * stride - 1):
            shape = _shape_term(track, scored, number, variance, counts)
            of_shape = shape_evidence(shape, n) / track.inflation[SHAPE]
        # v − 1 − log v ≤ (v − 1)² / v, so most windows need no logarithm.
        if 0.5 * n * (variance - 1) ** 2 <= (strongest - of_mean - of_shape) * variance:
            continue
        of_size = size_evidence(variance, n) / track.inflation[SIZE]
        evidence = combined_evidence(of_mean, of_size, of_shape) - WINDOWS[number].handicap
        if evidence > strongest:
            strongest, length = evidence, n
            term = MEAN if of_mean >= max(of_size, of_shape) else SIZE
            term = SHAPE if of_shape > max(of_mean, of_size) else term
    return strongest, term, length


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
    return max(of_mean, of_size - SIZE_HANDICAP, of_shape - SIZE_HANDICAP, total)


@step
def _moments(track: Record, scored: int, number: int) -> tuple[float, float]:
    """The mean and the unbiased variance of a window's scores."""
    slot = (scored - WINDOWS[number].length) & (LONGEST_WINDOW - 1)
    total = float(np.int32(track.total - track.total_before[slot]))
    squares = float(np.int32(track.squares - track.squares_before[slot]))
    mean = total * _PER_POINT[number]
    # Rounding a score adds 1/12 to its variance, so the variance is never below that.
    variance = max((squares - total * mean) * _PER_FREEDOM[number], 1 / 12)
    return mean / SCORE_UNIT, variance / SCORE_UNIT**2


@step
def _shape_term(
    track: Record, scored: int, number: int, variance: float, counts: Integers
) -> float:
    """2 (1 − ρ), where ρ correlates the sorted window with the normal quantiles."""
    n = WINDOWS[number].length
    for level in range(SCORE_LEVELS):
        counts[level] = 0
    later = track.total
    for back in range(1, n + 1):
        earlier = track.total_before[(scored - back) & (LONGEST_WINDOW - 1)]
        counts[np.uint64(np.int32(later - earlier) + SCORE_LIMIT)] += 1
        later = earlier
    # Summed by parts, Σ scoreᵢ × quantileᵢ needs only how many scores lie at or below each level.
    product, below = 0.0, 0
    for level in range(SCORE_LEVELS):
        below += counts[level]
        product -= _QUANTILE_SUMS[number, np.uint64(below)]
    return 2 * (1 - product / SCORE_UNIT / math.sqrt(variance * n * (n - 1)))
