"""Decide whether a series changed its spread or its shape, and where."""

import numpy as np

from shiftwatch._stream.adaptive.pooled import Pooled
from shiftwatch._stream.adaptive.series import Fit, Series
from shiftwatch._stream.adaptive.verdicts import Finding, wander_score
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.history import decile_range, quantile
from shiftwatch._stream.kernel.forecast import INDEPENDENT
from shiftwatch._stream.kernel.jumps import SHORTEST_RUN
from shiftwatch._stream.kernel.wander import STEP

# A forecast leaves its own marks in the residuals' spread, and more in their shape. Where there is
# one, changes of these kinds need this many times the evidence.
SPREAD_SURCHARGE = 1.3
SHAPE_SURCHARGE = 2.0
# One point says so little about shape that a change of it is hard to tell from a wandering one.
# Against wander it needs only this share of the evidence.
SHAPE_SHARE = 0.6
# Spread and shape ignore detail finer than this share of the inter-decile range: ranks would
# magnify the jitter within each step of a coarse sensor.
GRAIN = 0.15


def judge_scatter(series: Series, threshold: float, *, by_shape: bool) -> Finding | None:
    """Look for a change of spread or shape in the residuals."""
    pooled = Pooled(_blurred(series), series.indices)
    if series.fit.model(series.fit.best) != INDEPENDENT:
        threshold *= SHAPE_SURCHARGE if by_shape else SPREAD_SURCHARGE
    if by_shape:
        start, feature = pooled.best_histogram_split()
    else:
        start, feature = pooled.best_split(), np.abs(pooled.scores)
    evidence = pooled.evidence(start, with_shape=True)
    if evidence.combined < threshold or evidence.mean > 2 * (evidence.size + evidence.shape):
        return None
    fit = Fit(feature, series.indices)
    over_wander = wander_score(fit, STEP, series, threshold * (SHAPE_SHARE if by_shape else 1))
    score = min(evidence.combined / threshold, over_wander)
    if score < 1 or (not by_shape and _is_spike(series.residuals, start)):
        return None
    spreads = pooled.untied[start:].std() / pooled.untied[:start].std()
    return Finding("shape" if by_shape else "spread", start, score, float(np.log(spreads + 1e-3)))


def _blurred(series: Series) -> Floats:
    """The residuals, each moved within the grain by a golden-ratio sequence."""
    grain = GRAIN * decile_range(series.residuals)
    return np.asarray(series.residuals + grain * (series.indices * 0.6180339887 % 1))


def _is_spike(residuals: Floats, start: int) -> bool:
    """Whether the points from `start` on are wider spread only through a few that stand out."""
    before, after = residuals[:start], residuals[start:]
    outside = (after < quantile(before, 0.05)) | (after > quantile(before, 0.95))
    return bool(after.std() > before.std() and np.count_nonzero(outside) < SHORTEST_RUN)
