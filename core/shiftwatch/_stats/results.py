"""What the tests return."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from shiftwatch._stats.terms import Terms


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of a test. Like SciPy's, it unpacks: `statistic, pvalue = result`.

    Attributes:
        method: The test's name.
        statistic: The test's statistic.
        pvalue: The calibrated p-value.
        alpha: The significance level.
        reject: Whether `pvalue <= alpha`.
        threshold: The statistic whose p-value is `alpha`.
        warnings: Reasons to doubt the p-value, in words.
    """

    method: str
    statistic: float
    pvalue: float
    alpha: float
    reject: bool
    threshold: float
    warnings: tuple[str, ...]

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain values, ready for JSON."""
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class GWResult(Result):
    """The outcome of the GW test. `statistic` is W, in the data's squared units.

    Attributes:
        lognormal_pvalue: The paper's p-value, from its log-normal fit.
        adjusted_level: The paper's k: `lognormal_pvalue <= k` exactly when `pvalue <= alpha`.
        sigma: The σ that was given, or else its estimate.
        terms: The parts of W.
        calibration: Where `pvalue` comes from.
        draws: The number of permutations behind it, or 0.
    """

    lognormal_pvalue: float
    adjusted_level: float
    sigma: float
    terms: Terms
    calibration: Literal["table", "permutation"] = "table"
    draws: int = 0


@dataclass(frozen=True, kw_only=True)
class WassersteinResult(GWResult):
    """The outcome of `wasserstein_test`. W, `terms` and `sigma` are on the family's own scale.

    Attributes:
        family: The family's name.
        parameters: Those of the law fitted to both samples together, as in `FitResult`, and the
            `floor` at which it starts. That is 0 unless the calibration is by permutation.
    """

    family: str
    parameters: dict[str, float] = field(hash=False)


@dataclass(frozen=True, kw_only=True)
class FTResult(Result):
    """The outcome of a test that combines the t-test and the F-test.

    Attributes:
        t_pvalue: The two-sided p-value of Student's t-test, on the means.
        f_pvalue: The two-sided p-value of the F-test, on the variances.
        calibration: Where `pvalue` comes from.
        draws: The number of permutations behind it, or 0.
    """

    t_pvalue: float
    f_pvalue: float
    calibration: Literal["formula", "table", "permutation"] = "table"
    draws: int = 0


@dataclass(frozen=True, kw_only=True)
class WFTResult(FTResult):
    """The outcome of the WFT test. `statistic` is −2(log p_GW + log p_F + log p_t).

    Attributes:
        lognormal_pvalue: p_GW, the paper's p-value for GW.
        nominal_pvalue: The χ²₆ p-value, which would hold if the three tests were independent.
        adjusted_level: The paper's k: `nominal_pvalue <= k` exactly when `pvalue <= alpha`.
        terms: The parts of W.
    """

    lognormal_pvalue: float
    nominal_pvalue: float
    adjusted_level: float
    terms: Terms


@dataclass(frozen=True, kw_only=True)
class NormalityResult(Result):
    """The outcome of the normality test. `statistic` is W(a, ỹ).

    Attributes:
        lognormal_pvalue: The paper's p-value, from its log-normal fit.
        shapiro_w: The Shapiro–Wilk statistic.
        shapiro_threshold: The `shapiro_w` at or below which the test rejects.
        lognormal_shapiro_threshold: The same under the log-normal fit, as the paper prints it.
    """

    lognormal_pvalue: float
    shapiro_w: float
    shapiro_threshold: float
    lognormal_shapiro_threshold: float


@dataclass(frozen=True, kw_only=True)
class FitResult(Result):
    """The outcome of a test of fit to a family.

    Attributes:
        lognormal_pvalue: The p-value from a log-normal fit to the statistic's law, as in the paper.
        family: The family's name.
        parameters: The maximum likelihood law: its `scale` (exponential), `median` and `sigma`
            (lognormal), or `shape` and `scale` (gamma).
    """

    lognormal_pvalue: float
    family: str
    parameters: dict[str, float] = field(hash=False)


@dataclass(frozen=True, kw_only=True)
class Projection:
    """GW along one direction of a GPW test.

    Attributes:
        kind: Where the direction comes from.
        direction: The unit vector.
        sigma: The first sample's standard deviation along it, given or estimated.
        statistic: W between the projected samples, in the first sample's squared units.
        pvalue: The calibrated p-value, which allows for the number of projections.
        reject: Whether `pvalue <= alpha`.
        threshold: The W whose p-value is `alpha`.
        lognormal_pvalue: The paper's p-value for this direction alone.
        terms: The parts of W.
    """

    kind: Literal["eigenvector", "random"]
    direction: tuple[float, ...]
    sigma: float
    statistic: float
    pvalue: float
    reject: bool
    threshold: float
    lognormal_pvalue: float
    terms: Terms


@dataclass(frozen=True, kw_only=True)
class GPWResult(Result):
    """The outcome of the GPW test. `statistic` is W/σ² along the most significant projection.

    Attributes:
        lognormal_pvalue: The paper's p-value: its β rule on the projections' log-normal ones.
        calibration: Where `pvalue` comes from.
        draws: The number of permutations or simulations behind it; 0 for the table.
        projections: The eigenvectors by falling variance, then any random directions.
    """

    lognormal_pvalue: float
    calibration: Literal["table", "simulation", "permutation"]
    draws: int
    projections: tuple[Projection, ...] = field(repr=False)  # d of them hold d² numbers
