"""How well each of the online detector's models of noise explains a stretch of a series."""

import math

import numpy as np
from scipy.special import chdtri

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination.samples import MEDIAN_REACH, despike
from shiftwatch._stream.examination.wander import DRIFT, LIKELIHOOD, NOISE, STEADY, fit_models
from shiftwatch._stream.kernel.compiler import entry
from shiftwatch._stream.kernel.forecast import INDEPENDENT, MODELS

# One more feature of the noise, such as a slope or dependence, is believed at this level.
BELIEF_LEVEL = 0.005
PARAMETER_COST = float(chdtri(1, BELIEF_LEVEL))  # what one more fitted number must then save
# A fit takes 400 bytes for each point, and learns little more of the noise from more than these.
MOST_POINTS = 4_096
# The models that keep returning to one level.
STATIONARY = MODELS["persistence"] < 1


def without_spikes(values: Floats) -> Floats:
    """Mirrored ends keep a change in the last three points from passing for a spike."""
    mirrored = np.concatenate([values[:MEDIAN_REACH][::-1], values, values[::-1][:MEDIAN_REACH]])
    return despike(mirrored)[MEDIAN_REACH:-MEDIAN_REACH]


@entry
def costs(values: Floats, shape: Floats, floor: float) -> tuple[Floats, Floats]:
    """Each model's −2 log likelihood around one level, and around a multiple of `shape` too."""
    fit = fit_models(values, shape, False, np.full(len(MODELS), np.nan), floor)
    # Each fit has a unit of its own. This takes it out, so that stretches can be compared.
    plain = fit[STEADY, :, INDEPENDENT]
    offset = plain[LIKELIHOOD] + len(values) * math.log(plain[NOISE])
    level, shaped = fit[STEADY, LIKELIHOOD], fit[DRIFT, LIKELIHOOD]
    for model in range(len(MODELS)):
        level[model], shaped[model] = 2 * (offset - level[model]), 2 * (offset - shaped[model])
    return level, shaped
