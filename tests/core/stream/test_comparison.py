"""The compiled comparison of two samples, against NumPy."""

import numpy as np
import pytest

from shiftwatch._stream.contrast import contrast
from shiftwatch._stream.examination.samples import despike

RNG = np.random.default_rng(0)
SAMPLES = {
    "noise": lambda n: RNG.normal(size=n),
    "ties": lambda n: RNG.poisson(2, n).astype(float),
    "rising": lambda n: np.arange(n, dtype=float),
    "up and down": lambda n: -np.abs(np.arange(n) - n / 2),
}


@pytest.mark.parametrize("count", [2, 12, 13, 14, 27, 500, 200_000])
@pytest.mark.parametrize("name", SAMPLES)
def test_the_distance_is_that_between_the_sorted_samples(name, count):
    before, after = SAMPLES[name](count), 3 + 2 * SAMPLES[name](count)[::-1].copy()
    old, new = np.sort(despike(before)), np.sort(despike(after))
    found = contrast(before, np.r_[after, np.nan])
    assert found.distance == pytest.approx(np.sqrt(np.mean((new - old) ** 2)))
    assert (found.before.median, found.after.median) == (np.median(old), np.median(new))
    assert found.after.spread == pytest.approx(new.std(ddof=1))
