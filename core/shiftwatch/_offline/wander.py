"""Keep the cuts of a series whose points depend on each other, as most real ones do.

Ranks then find a change in every swell. So a cut must also stand out from the moves that the series
makes between its cuts: at some scale h, the means of h points on either side must differ by more
than neighbouring means of h points do elsewhere.
"""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtrc

from shiftwatch._offline.scan import normal_scores
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN

# A scale is measured only if the series holds this many blocks of it.
_FEWEST_BLOCKS = 8
# The cuts were put where the series moves most, so what lies between them understates its wander.
_WANDER_WEIGHT = 3.0
# Points count as dependent if their correlations at up to this many lags are clear at this level.
_LAGS = 8
_DEPENDENCE_LEVEL = 0.01


def wanders(values: Floats, edges: Integers) -> bool:
    """Whether points still depend on those before, once each segment is ranked by itself."""
    scores = np.concatenate([normal_scores(part) for part in np.split(values, edges[1:-1])])
    scores = residuals(scores, edges)
    if not scores.any():
        return False
    n = len(values)
    lags = range(1, min(max(n // _FEWEST_BLOCKS**2, 1), _LAGS) + 1)
    correlations = np.array([scores[lag:] @ scores[:-lag] for lag in lags]) / (scores @ scores)
    # Taking out each segment's mean lowers them by this much.
    correlations += (len(edges) - 1) / n
    return bool(
        chdtrc(len(lags), n * correlations @ correlations) < _DEPENDENCE_LEVEL
    )  # Box–Pierce


def outstanding_cuts(values: Floats, edges: Integers, threshold: float) -> dict[int, float]:
    """The cuts that stand out, with their scores. Each that goes adds its move to the wander."""
    values = clip_spikes(values)
    # On a range of 1, no square overflows or vanishes.
    values = (values - values[0]) / (np.ptp(values) or 1.0)
    sums = np.append(0, values.cumsum())
    scales = 2 ** np.arange(max(len(values) // _FEWEST_BLOCKS, 2).bit_length())
    while len(edges) > 2:
        variances = _variances(residuals(values, edges), scales)
        if (scores := _statistics(sums, edges, scales, variances) / threshold).min() >= 1:
            return dict(zip(edges[1:-1].tolist(), scores.tolist(), strict=True))
        while len(scores) and scores.min() < 1:
            edges = np.delete(edges, weakest(scores) + 1)
            scores = _statistics(sums, edges, scales, variances) / threshold
    return {}


def weakest(scores: Floats) -> Integers:
    """The scores under 1 that are the lowest of their neighbours. No two are adjacent."""
    padded = np.concatenate([[np.inf], scores, [np.inf]])
    return np.flatnonzero((scores < 1) & (scores < padded[:-2]) & (scores <= padded[2:]))


def clip_spikes(values: Floats) -> Floats:
    """Keep each value near the median of those around it."""
    medians = median_filter(values, 2 * SHORTEST_RUN - 1, mode="reflect")
    # About three standard deviations. Where most neighbours are equal, the others are the signal.
    reach = 2 * float(np.quantile(np.abs(np.diff(values)), 0.75)) or np.inf
    return np.asarray(np.clip(values, medians - reach, medians + reach))


def residuals(values: Floats, edges: Integers) -> Floats:
    """Each value less the mean of its segment."""
    lengths = np.diff(edges)
    return np.asarray(values - np.repeat(np.add.reduceat(values, edges[:-1]) / lengths, lengths))


def _variances(rest: Floats, scales: Integers) -> Floats:
    """At each scale, the variance of independent points whose means would move as much."""
    sums = np.append(0, rest.cumsum())
    moves = [np.abs(sums[2 * h :] - 2 * sums[h:-h] + sums[: -2 * h]).mean() for h in scales]
    # E|N(0, v)|² = 2v/π. Mean absolute moves let one missed step count for little.
    variances = np.maximum.accumulate(np.square(moves) * np.pi / 2 / (2 * scales))
    variances = variances[0] + _WANDER_WEIGHT * (variances - variances[0])
    return np.asarray(np.maximum(variances, np.finfo(float).eps ** 2))


def _statistics(sums: Floats, edges: Integers, scales: Integers, variances: Floats) -> Floats:
    """Each cut's largest squared t-statistic. Whole segments count as the largest scale."""
    cuts, lengths = edges[1:-1], np.diff(edges)
    reaches = np.append(scales, edges[-1])[:, np.newaxis]
    left, right = np.minimum(lengths[:-1], reaches), np.minimum(lengths[1:], reaches)
    shifts = (sums[cuts + right] - sums[cuts]) / right - (sums[cuts] - sums[cuts - left]) / left
    errors = np.append(variances, variances[-1])[:, np.newaxis] * (1 / left + 1 / right)
    return np.asarray((shifts**2 / errors).max(axis=0))
