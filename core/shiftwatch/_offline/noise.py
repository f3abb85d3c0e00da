"""How well each of the online detector's models of noise explains a stretch of a series."""

import math

import numpy as np
from scipy.special import chdtri

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination.lanes import LANES, load, repeat, store
from shiftwatch._stream.examination.samples import MEDIAN_REACH, despike
from shiftwatch._stream.examination.wander import FIRST_WEIGHTS, filtered
from shiftwatch._stream.kernel.compiler import entry
from shiftwatch._stream.kernel.forecast import INDEPENDENT, MODELS

# One more feature of the noise, such as a slope or dependence, is believed at this level.
BELIEF_LEVEL = 0.005
PARAMETER_COST = float(chdtri(1, BELIEF_LEVEL))  # what one more fitted number must then save
# A fit learns little more of the noise from more points than these.
MOST_POINTS = 4_096
# The models that keep returning to one level.
STATIONARY = MODELS["persistence"] < 1

# A fit that leaves less than this share of the squares is exact.
_PRECISION = 1e-11


def without_spikes(values: Floats) -> Floats:
    """Mirrored ends keep a change in the last three points from passing for a spike."""
    mirrored = np.concatenate([values[:MEDIAN_REACH][::-1], values, values[::-1][:MEDIAN_REACH]])
    return despike(mirrored)[MEDIAN_REACH:-MEDIAN_REACH]


@entry
def costs(values: Floats, shape: Floats, floor: float) -> Floats:
    """Each model's −2 log likelihood around one level, and around a multiple of `shape` too.

    A model filters the values, a constant and the shape alike, to e, c and s. That makes its fit
    least squares, where `ce` is the product of c and e. Errors under `floor` are rounding. The
    values' squares must not overflow. The result has shape (2, models).
    """
    n, zero = len(values), repeat(0.0)
    of_e = of_c = of_s = zero, zero
    ee = ce = se = cc = cs = ss = zero
    for point in range(n):
        e, of_e = filtered(of_e, repeat(values[point] - values[0]))
        c, of_c = filtered(of_c, repeat(1.0))
        s, of_s = filtered(of_s, repeat(shape[point] - shape[0]))
        ee, ce, se = ee + e * e, ce + c * e, se + s * e
        cc, cs, ss = cc + c * c, cs + c * s, ss + s * s
    cc = cc - 1.0 + load(FIRST_WEIGHTS, 0)  # at the first point c is 1, and e and s are 0
    ee, se, ss = ee - ce * ce / cc, se - cs * ce / cc, ss - cs * cs / cc
    found = np.empty((3, LANES))
    store(found, 0, ee)
    store(found, LANES, ee - se * se / ss)
    store(found, 2 * LANES, cc / load(FIRST_WEIGHTS, 0))
    rounding = max(n * floor**2, _PRECISION * found[0, INDEPENDENT], 1e-300)
    variance = (found[0, INDEPENDENT] + rounding) / (n - 1)
    for model in range(LANES):
        of_level = math.log(variance * found[2, model] / n)  # what fitting the level costs
        for row in range(2):
            squares = max(found[row, model], 0.0) + rounding
            found[row, model] = (n - 1) * math.log(squares / (n - 1)) + of_level
    return found[:2]
