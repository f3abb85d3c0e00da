"""The Gaussian Projected Wasserstein (GPW) two-sample test, for points of several dimensions."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._errors import InputError
from shiftwatch._stats import covariance, doubts, inputs
from shiftwatch._stats.calibration import Calibrated, by_draws, by_table, null_ratios
from shiftwatch._stats.distance import Sample, decompose, total
from shiftwatch._stats.inputs import Floats
from shiftwatch._stats.law import log
from shiftwatch._stats.null import estimated_sigma_law, known_sigma_law
from shiftwatch._stats.permutation import Calibration, Draws, break_ties
from shiftwatch._stats.projection import Projected, Projector
from shiftwatch._stats.pvalues import any_of
from shiftwatch._stats.results import GPWResult, Projection

# exp() of more than this overflows; W/σ² is reported as at most its value.
_MAX_LOG = 700.0

Source = Literal["table", "simulation", "permutation"]


def gpw_test(
    x: ArrayLike,
    y: ArrayLike,
    cov_x: ArrayLike | None = None,
    cov_y: ArrayLike | None = None,
    alpha: float = 0.05,
    *,
    normalize_trace: bool = True,
    random_projections: int = 0,
    draws: int = 999,
    seed: int = 0,
    calibration: Calibration = "gaussian",
) -> GPWResult:
    """Test whether the rows of `y` come from the same Gaussian law as the rows of `x`.

    It runs GW along each eigenvector of x's covariance, and rejects if any of them does.
    Directions in which neither sample varies are left out, and if only one is left, it is GW.

    Args:
        x: The Gaussian reference sample, shape (n, d), with n from 5 to 100,000.
        y: The sample under test, shape (m, d), with m in the same range.
        cov_x: The covariance of x's law, known from elsewhere, shape (d, d). Without it, it is
            estimated from `x`, and the whole statistic is calibrated by permutation.
        cov_y: The covariance of y's law, of which only the trace is used. It needs `cov_x`.
        alpha: The significance level of the whole test.
        normalize_trace: Bring both samples to one total variance, as the paper does. A fall
            along one direction then shows as a rise along others, but a change of scale common
            to all directions is hidden.
        random_projections: The number of random directions to test as well. They can see a
            change of covariance that leaves the variance along each eigenvector as it was.
        draws: The number of permutations or simulations, where the table does not apply.
        seed: Seeds the random directions and the draws.
        calibration: ``"permutation"`` calibrates by permutation in one dimension too, and breaks
            ties between draws at random. It cannot be combined with `cov_x`.

    Raises:
        InputError: A sample or a covariance is not usable, or the samples differ along a
            direction in which x's covariance has no variance, as when d ≥ n without `cov_x`.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=(2, 100, 3)) * [3, 2, 1]
        >>> result = sw.gpw_test(x, y + [0, 0, 1])
        >>> [projection.reject for projection in result.projections]
        [False, False, True]
    """
    x, y = _two_samples(x, y)
    alpha = inputs.level(alpha)
    normalize_trace = inputs.switch("normalize_trace", normalize_trace)
    extra = inputs.whole_number("random_projections", random_projections, 0)
    by = Draws.of(calibration, draws, seed)
    draws, rng = by.count, _generator(by.seed)
    if by.is_permutation and cov_x is not None:
        raise InputError("cov_x", "is of no use to a permutation test; leave it out")
    known, trace_y = _given_covariances(cov_x, cov_y, x.shape[1])

    n, m = len(x), len(y)
    offsets = np.vstack([x, y]) - x[0]
    basis = _estimated_support(offsets, n) if known is None else _given_support(offsets, known)
    pooled, rank = offsets @ basis, basis.shape[1]
    projector = Projector(
        covariance=None if known is None else basis.T @ known @ basis,
        trace_y=trace_y,
        normalize_trace=normalize_trace and rank > 1,
        extra_directions=_unit_vectors(extra if rank > 1 else 0, rank, rng),
    )
    projected = projector(pooled[:n], pooled[n:])
    ratios = projected.log_ratios()

    source = "permutation" if by.is_permutation else _source(projector, rank)
    if source == "table":
        law = estimated_sigma_law(n, m) if known is None else known_sigma_law(n, m)
        calibrated, draws = by_table(ratios, law, alpha), 0
    else:
        rng = by.generator(offsets[:, 0]) if by.is_permutation else rng
        scores = np.vstack([ratios, null_ratios(projector, pooled, n, draws, rng)])
        scores = break_ties(scores, rng) if by.is_permutation else scores
        calibrated = by_draws(scores[0], scores[1:], alpha)

    projections = _report(projected, basis, calibrated, alpha)
    best = calibrated.strongest
    warnings = doubts.resolution(alpha, draws) + doubts.circularity(x, known)
    if source != "permutation":  # which is exact for any law
        warnings += doubts.unfit_for_gw([Sample(along) for along in projected.x], m)
    if projector.estimates_trace and not projections[best].reject:
        warnings += doubts.hidden_scale(x, y)
    return GPWResult(
        method="gpw",
        statistic=math.exp(min(ratios[best], _MAX_LOG)),
        pvalue=projections[best].pvalue,
        alpha=alpha,
        reject=projections[best].reject,
        threshold=math.exp(min(calibrated.log_thresholds[best], _MAX_LOG)),
        warnings=warnings,
        lognormal_pvalue=any_of(min(p.lognormal_pvalue for p in projections), len(projections)),
        calibration=source,
        draws=draws,
        projections=projections,
    )


def _two_samples(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    names_x, names_y = (list(getattr(frame, "columns", ())) for frame in (x, y))
    if names_x != names_y and set(names_x) == set(names_y):
        raise InputError("y", "has the columns of x in another order; pass y[x.columns]")
    x, y = inputs.point_rows("x", x), inputs.point_rows("y", y)
    if x.shape[1] != y.shape[1]:
        raise InputError("y", f"has {y.shape[1]} dimensions (columns), but x has {x.shape[1]}")
    return x, y


def _generator(seed: int) -> np.random.Generator:
    """Return a stream apart from `default_rng(seed)`, which may have made the caller's data."""
    return np.random.default_rng([seed, int.from_bytes(b"gpw")])


def _given_covariances(
    cov_x: ArrayLike | None, cov_y: ArrayLike | None, dim: int
) -> tuple[Floats | None, float | None]:
    """Return Σ and tr Ξ, each None if it is to be estimated."""
    if cov_x is None:
        if cov_y is not None:
            raise InputError("cov_y", "is of use only with cov_x; give both, or neither")
        return None, None
    known = covariance.given_covariance("cov_x", cov_x, dim)
    if cov_y is None:
        return known, None
    return known, float(np.trace(covariance.given_covariance("cov_y", cov_y, dim)))


def _given_support(offsets: Floats, known: Floats) -> Floats:
    if covariance.leaves_support(offsets, known):
        raise InputError(
            "cov_x",
            "is singular, and the points differ along a direction to which it gives no variance",
        )
    return covariance.support(known)


def _estimated_support(offsets: Floats, n: int) -> Floats:
    """Return the subspace of both samples, which permutations leave as it is."""
    basis = covariance.support(covariance.sample_covariance(offsets))
    rank = basis.shape[1]
    if n <= rank:
        raise InputError(
            "x",
            f"has too few points, {n}, to estimate a covariance in {offsets.shape[1]} dimensions; "
            "give more points than dimensions, or cov_x",
        )
    if covariance.rank(covariance.sample_covariance(offsets[:n])) < rank:
        raise InputError(
            "x",
            "has a singular covariance: it is constant along a direction in which y differs; "
            "leave out that channel, or give cov_x",
        )
    return basis


def _unit_vectors(count: int, dim: int, rng: np.random.Generator) -> Floats:
    vectors = rng.standard_normal((count, dim))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def _source(projector: Projector, rank: int) -> Source:
    """Choose the calibration. The table holds only where projections are independent GW tests."""
    if rank == 1:
        return "table"
    if projector.covariance is None:
        return "permutation"
    return "simulation" if projector.estimates_trace or len(projector.extra_directions) else "table"


def _report(
    projected: Projected, basis: Floats, calibrated: Calibrated, alpha: float
) -> tuple[Projection, ...]:
    fit = known_sigma_law(projected.x.shape[1], projected.y.shape[1])
    projections = []
    for i, direction in enumerate(projected.directions @ basis.T):
        log_variance = math.log(projected.variances[i])
        terms = decompose(Sample(projected.x[i]), Sample(projected.y[i]))
        # An eigenvector's sign is arbitrary: make its largest entry positive.
        sign = np.sign(direction[np.abs(direction).argmax()])
        projections.append(
            Projection(
                kind="eigenvector" if i < basis.shape[1] else "random",
                direction=tuple((sign * direction).tolist()),
                sigma=math.exp(log_variance / 2),
                statistic=total(terms),
                pvalue=calibrated.pvalues[i],
                reject=calibrated.pvalues[i] <= alpha,
                threshold=math.exp(min(log_variance + calibrated.log_thresholds[i], _MAX_LOG)),
                lognormal_pvalue=fit.lognormal_pvalue(log(total(terms)) - log_variance),
                terms=terms,
            )
        )
    return tuple(projections)
