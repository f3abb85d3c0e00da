"""The kernel's work in plain NumPy, a whole series at a time, for the tests to compare with."""

import numpy as np
from scipy import linalg, stats

from shiftwatch._stream.kernel.forecast import DAMPING, MODELS
from shiftwatch._stream.kernel.windows import WINDOWS

UNIT = 16


def jitter(index, track):
    bits = (index * 128 + track + 1) * 0x9E3779B97F4A7C15 % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return (bits >> 11) / 2**53


def baseline_before(values, index, size=500, block=50):
    """All earlier values until there are `size`, and then the last whole blocks."""
    end = index if index <= size else index - index % block
    return values[max(end - size, 0) : end]


def normal_scores(values, track=0):
    """Each value's rank in the baseline before it, as a normal quantile in 1/16ths."""
    ranks = []
    for index, value in enumerate(values):
        baseline = baseline_before(values, index)
        ties = np.sum(baseline == value) + 1
        tie_break = jitter(index, track if ties > 1 else 0)
        ranks.append((np.sum(baseline < value) + tie_break * ties) / (len(baseline) + 1))
    return np.rint(UNIT * stats.norm.ppf((np.floor(np.array(ranks) * 4096) + 0.5) / 4096))


def window_evidence(scores):
    """The evidence and length of each window that is due after the last score."""
    for length, stride in WINDOWS.tolist():
        if length > len(scores) or len(scores) % stride:
            return
        window = np.sort(scores[-length:]) / UNIT
        variance = window.var(ddof=1)
        mean = length * window.mean() ** 2 / 2
        size = (length - 1) * (variance - 1 - np.log(variance)) / 2
        shape = 0
        if length >= 64 and len(scores) % (2 * stride) == 0:
            quantiles = stats.norm.ppf((np.arange(length) + 0.625) / (length + 0.25))
            shape = max(1.5 * (length * 2 * (1 - np.corrcoef(window, quantiles)[0, 1]) - 1), 0)
        yield max(mean, size + 1, shape, mean + size + shape - 3), length


def covariance(scores, forgetting=0.998):
    """A plain mean of the products at first, and then an exponentially weighted one."""
    estimate = 0
    for count, row in enumerate(scores, 1):
        estimate += max(1 - forgetting, 1 / count) * (np.outer(row, row) - estimate)
    return estimate


def whitening(model, n):
    """The matrix that turns a series into a model's forecast errors."""
    persistence, gain, velocity_gain = MODELS[model].tolist()
    level = velocity = 0
    response = []
    for value in np.eye(n)[0]:
        response.append(value - level)
        velocity = DAMPING * (velocity + velocity_gain * response[-1])
        level = persistence * (level + gain * response[-1]) + velocity
    matrix = linalg.toeplitz(response, np.zeros(n))
    if persistence < 1:
        matrix[0] *= np.sqrt(1 - persistence**2)
    return matrix


def least_squares(series, regressors, model):
    """The sum of squared errors, and the last regressor's coefficient."""
    matrix = whitening(model, len(series))
    coefficients, squares, *_ = np.linalg.lstsq(matrix @ np.array(regressors).T, matrix @ series)
    return squares[0], coefficients[-1]
