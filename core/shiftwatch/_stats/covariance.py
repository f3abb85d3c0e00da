"""Covariance matrices for GPW: checks, and the subspace in which a singular one lives."""

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._errors import InputError
from shiftwatch._stats import inputs
from shiftwatch._stats.inputs import Floats

# An eigenvalue of a correlation matrix below this is rounding error. Judging by correlations
# keeps a channel in tiny units from being mistaken for a constant beside one in huge units.
NEGLIGIBLE = 1e-12
# How far a given matrix may be from symmetric and positive semi-definite, as a correlation.
_TOLERANCE = 1e-6
# How far points may stray from a singular covariance's subspace, in standard deviations.
_STRAY = 1e-4
# This share is added to each variance, so that a singular matrix has a Cholesky factor.
_RIDGE = 1e-10


def given_covariance(field: str, values: ArrayLike, dim: int) -> Floats:
    """Return a caller's covariance matrix, once it is seen to be one."""
    matrix = np.atleast_2d(inputs.finite_array(field, values, limit=inputs.HUGE**2))
    if matrix.shape != (dim, dim):
        raise InputError(field, f"must have shape ({dim}, {dim}), got shape {matrix.shape}")
    variances = np.diag(matrix)
    if variances.min() < 0:
        raise InputError(field, f"has a negative variance, {variances.min():g}")
    if variances.max() < inputs.TINY**2:
        raise InputError(field, "has no variance in any direction")
    bounds = np.outer(np.sqrt(variances), np.sqrt(variances))
    if (np.abs(matrix - matrix.T) > _TOLERANCE * bounds).any():
        raise InputError(field, "is not symmetric")
    too_large = (np.abs(matrix) > (1 + _TOLERANCE) * bounds).any()
    if too_large or np.linalg.eigvalsh(_correlation(matrix))[0] < -_TOLERANCE:
        raise InputError(field, "is not positive semi-definite")
    return matrix


def sample_covariance(points: Floats) -> Floats:
    """Return the unbiased covariance of rows. A constant column's is exactly zero."""
    centred = points - points[0]
    centred -= centred.mean(axis=0)
    covariance: Floats = centred.T @ centred / (len(points) - 1)
    return covariance


def support(covariance: Floats) -> Floats:
    """Return an orthonormal basis, shape (d, rank), of the directions that have variance.

    The largest come first, since only then do QR and SVD keep the digits of the small ones.
    """
    axes = _correlation_axes(covariance)
    basis = np.eye(*axes.shape)
    if axes.shape[1] < len(covariance):
        scales = np.sqrt(np.diag(covariance))
        order = np.argsort(-scales, kind="stable")
        basis[order] = np.linalg.qr((axes * scales[:, np.newaxis])[order]).Q
    return basis[:, np.argsort(-np.diag(basis.T @ covariance @ basis), kind="stable")]


def eigenvectors(covariances: Floats) -> Floats:
    """Return the eigenvectors of a stack of covariances as rows, by falling eigenvalue.

    They come from a square root. From the covariance itself, channels a billion times smaller
    than the largest (ratios beside bytes) would be lost in its rounding.
    """
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)[..., np.newaxis]
    ridge = (_RIDGE * variances + inputs.SMALLEST) * np.eye(covariances.shape[-1])
    return np.linalg.svd(np.linalg.cholesky(covariances + ridge)).U.mT


def rank(covariance: Floats) -> int:
    """Return the number of independent directions that have variance."""
    return int(_correlation_axes(covariance).shape[1])


def leaves_support(offsets: Floats, covariance: Floats) -> bool:
    """Tell whether any row of `offsets` moves in a direction that has no variance."""
    axes = _correlation_axes(covariance)
    if axes.shape[1] == len(covariance):
        return False
    if offsets[:, np.diag(covariance) == 0].any():
        return True
    standard = offsets / _scales(covariance)
    return bool(np.abs(standard - standard @ axes @ axes.T).max() > _STRAY)


def _scales(covariance: Floats) -> Floats:
    variances = np.diag(covariance)
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def _correlation(covariance: Floats) -> Floats:
    scales = _scales(covariance)
    return covariance / np.outer(scales, scales)


def _correlation_axes(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(_correlation(covariance))
    return vectors[:, values > NEGLIGIBLE * values[-1]]
