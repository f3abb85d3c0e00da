"""Calibration by random splits of the pooled points, which is exact for any law."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch._errors import InputError
from shiftwatch._stats import inputs
from shiftwatch._stats.inputs import SMALLEST, Floats
from shiftwatch._stats.results import FTResult, GWResult

Calibration = Literal["gaussian", "permutation"]
OneDimensional = TypeVar("OneDimensional", bound=GWResult | FTResult)

MIN_DRAWS = 19
# Draws are made in stacks of about this many values, which stay in the processor's cache.
STACK_VALUES = 100_000
# Far more than the rounding error of a logarithm, and far less than any real difference.
_JITTER = 1e-6


@dataclass(frozen=True)
class Draws:
    """The checked arguments that say how a test is calibrated."""

    is_permutation: bool
    count: int
    seed: int

    @classmethod
    def of(
        cls, calibration: object, draws: object, seed: object, default: str = "gaussian"
    ) -> "Draws":
        if not isinstance(calibration, str) or calibration not in (default, "permutation"):
            raise InputError(
                "calibration", f"must be {default!r} or 'permutation', got {calibration!r}"
            )
        count = inputs.whole_number("draws", draws, MIN_DRAWS)
        return cls(calibration == "permutation", count, inputs.whole_number("seed", seed, 0))

    def generator(self, pooled: Floats) -> np.random.Generator:
        """With the seed alone, every call would share one set of draws, and so one error.

        The order of the points varies them, and does not depend on their units.
        """
        order = np.argsort(pooled, kind="stable").astype("<i8")
        return np.random.default_rng([self.seed, zlib.crc32(order.tobytes())])


def break_ties(logarithms: Floats, rng: np.random.Generator) -> Floats:
    """Rounded values give many splits one statistic. Counting all against it would waste alpha."""
    return logarithms + rng.uniform(0, _JITTER, logarithms.shape)


def recalibrated(
    result: OneDimensional,
    x: ArrayLike,
    y: ArrayLike,
    draws: Draws,
    statistic: Callable[[Floats, Floats], Floats],
    *,
    small_rejects: bool = False,
) -> OneDimensional:
    """The result with p = (count + 1)/(draws + 1), if a permutation was asked for.

    `statistic` takes stacks of sorted samples, of shapes (k, n) and (k, m).
    """
    if not draws.is_permutation:
        return result
    first, second = (inputs.finite_array("x", each, np.inf).ravel() for each in (x, y))
    pooled, n = np.concatenate([first, second]) - first[0], len(first)
    rng, ordered = draws.generator(pooled), np.sort(pooled)
    values = [statistic(np.sort(pooled[np.newaxis, :n]), np.sort(pooled[np.newaxis, n:]))]
    stack = max(STACK_VALUES // len(pooled), 1)
    for start in range(0, draws.count, stack):
        size = min(stack, draws.count - start)
        # Picking from sorted points leaves both samples sorted.
        in_x = rng.permuted(np.tile(np.arange(len(pooled)) < n, (size, 1)), axis=1)
        points = np.broadcast_to(ordered, in_x.shape)
        values.append(statistic(points[in_x].reshape(size, -1), points[~in_x].reshape(size, -1)))
    sign = -1 if small_rejects else 1
    scores = break_ties(sign * np.log(np.maximum(np.concatenate(values), SMALLEST)), rng)
    pvalue = float(np.mean(scores >= scores[0]))
    rejecting = int(np.sum(np.arange(1, len(scores)) / len(scores) <= result.alpha))
    threshold = np.exp(sign * np.sort(scores[1:])[-max(rejecting, 1)])
    return replace(
        result,
        pvalue=pvalue,
        reject=pvalue <= result.alpha,
        threshold=float(threshold),
        warnings=() if rejecting else (_too_few(draws.count),),
        calibration="permutation",
        draws=draws.count,
    )


def _too_few(draws: int) -> str:
    return f"alpha is below 1/{draws + 1:,}, which {draws:,} draws cannot reach; raise draws"
