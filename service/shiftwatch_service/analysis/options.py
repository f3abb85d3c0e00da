"""The requests for a test. Options are checked by these models, and numbers by hand."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, SkipValidation

# Enough for 64 dimensions, where d(d + 1)/2 directions determine a covariance.
MAX_RANDOM_PROJECTIONS = 2_080
MIN_DRAWS = 19
MAX_DRAWS = 99_999

Numbers = Annotated[list[float], Field(min_length=5, max_length=100_000)]
Rows = Annotated[list[list[float]], Field(min_length=5, max_length=100_000)]
Points = SkipValidation[Numbers | Rows]
Matrix = SkipValidation[list[list[float]] | None]
Alpha = Annotated[float, Field(ge=1e-9, lt=1, description="The significance level.")]
Family = Literal["exponential", "lognormal", "gamma"]


class NormalityRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    x: SkipValidation[Numbers] = Field(description="The sample.")
    alpha: Alpha = 0.05


class FitRequest(NormalityRequest):
    family: Family = Field(description="The family of laws that `x` may come from.")


class TwoSampleRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    x: Points = Field(description="The reference sample: numbers, or rows of them (`gpw`).")
    y: Points = Field(description="The sample under test. Its size may differ.")
    method: Literal["gw", "wft", "ftmin", "ftfish", "gpw", "wasserstein"] | None = Field(
        None, description="By default `gw`; `gpw` for rows; `wasserstein` with a `family`."
    )
    family: Family | None = Field(None, description="`wasserstein`: the family of `x`'s law.")
    alpha: Alpha = 0.05
    calibration: Literal["gaussian", "permutation"] = Field(
        "gaussian", description="`permutation` holds for any law of independent points."
    )
    sigma: float | None = Field(None, gt=0, description="`gw`: the known σ of `x`.")
    cov_x: Matrix = Field(None, description="`gpw`: the known covariance of `x`.")
    cov_y: Matrix = Field(None, description="`gpw`: the known covariance of `y`.")
    normalize_trace: bool = Field(True, description="`gpw`: bring both to one total variance.")
    random_projections: int = Field(
        0, ge=0, le=MAX_RANDOM_PROJECTIONS, description="`gpw`: extra directions to test."
    )
    draws: int = Field(
        999, ge=MIN_DRAWS, le=MAX_DRAWS, description="The permutations, or `gpw`'s simulations."
    )
    seed: int = Field(0, ge=0, description="Seeds the draws, and `gpw`'s directions.")
