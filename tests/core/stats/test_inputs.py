from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw

GOOD = [1.0, 4.0, 2.0, 8.0, 5.0, 7.0]
TWO_SAMPLE = [
    sw.gw_test,
    sw.wft_test,
    sw.ftmin_test,
    sw.ftfish_test,
    sw.gpw_test,
    partial(sw.wasserstein_test, family="gamma"),
]
ONE_SAMPLE = [sw.normality_test, partial(sw.fit_test, family="gamma")]
BAD_SAMPLES = [
    ([3.0] * 9, "constant"),
    ([*GOOD, np.nan], "NaN or a missing value at index 6"),
    ([None, *GOOD], "NaN or a missing value at index 0"),
    ([*GOOD, -np.inf], "infinite"),
    (np.ma.masked_equal(GOOD, 8), "masked"),
    ([*GOOD, 1e200], "rescale"),
    (np.array(GOOD) * 1e-200, "rescale"),
    ([*GOOD, 10**400], "rescale"),
    (GOOD[:4], "too few points: 4"),
    ([], "too few points: 0"),
    (np.arange(100_001), "too many points"),
    (3.0, "shape"),
    (np.ones((6, 2, 2)), "shape"),
    ([[1, 2], [3]], "different lengths"),
    (["1", "2", "3", "4", "5"], "not text"),
    (np.array(GOOD) * 1j, "not complex"),
    (set(GOOD), "a list or an array, not set"),
    (pd.Series(["1", "2", "3", "4", "5"]), "not text"),
    (pd.Series([*GOOD, pd.NA]), "NaN or a missing value at index 6"),
    (pd.Series([*GOOD, None], dtype="Int64"), "NaN or a missing value at index 6"),
    (pd.DataFrame({"at": pd.date_range("2026", periods=6), "value": GOOD}), "not Timestamp"),
]


@pytest.mark.parametrize(("bad", "cause"), BAD_SAMPLES)
def test_a_bad_sample_is_named_with_its_cause(bad, cause):
    calls = [("x", partial(test, bad)) for test in ONE_SAMPLE]
    for test in TWO_SAMPLE:
        calls += [("x", partial(test, bad, GOOD)), ("y", partial(test, GOOD, bad))]
    for field, call in calls:
        with pytest.raises(sw.InputError, match=cause) as caught:
            call()
        assert caught.value.field == field


@pytest.mark.parametrize("alpha", [0, 1, -0.1, 1e-10, 10**400, float("nan"), "0.05", None])
def test_a_bad_alpha_is_refused(alpha):
    for test in [*ONE_SAMPLE, *(partial(test, GOOD) for test in TWO_SAMPLE)]:
        with pytest.raises(sw.InputError, match=r"^alpha: "):
            test(GOOD, alpha=alpha)


@pytest.mark.parametrize("sigma", [0, -1, 10**400, float("inf"), float("nan"), "1"])
def test_a_bad_sigma_is_refused(sigma):
    with pytest.raises(sw.InputError, match=r"^sigma: "):
        sw.gw_test(GOOD, GOOD, sigma)


@pytest.mark.parametrize("n", [4, 100_001, 50.5, "50", True])
def test_a_bad_size_is_refused(n):
    with pytest.raises(sw.InputError, match=r"^n: must be an integer from 5 to 100,000"):
        sw.lognormal_parameters(n)


def test_rows_are_pointed_to_gpw():
    with pytest.raises(sw.InputError, match="GPW"):
        sw.gw_test(np.eye(6), np.eye(6))


@pytest.mark.parametrize(
    "same",
    [
        tuple(GOOD),
        np.array(GOOD, dtype=np.uint8),
        np.array(GOOD, dtype=np.float32),
        np.array(GOOD)[:, np.newaxis],
        [Decimal(value) for value in GOOD],
        pd.Series(GOOD, index=list("abcdef")),
        pd.Series(GOOD, dtype="Int64"),
        pd.DataFrame({"value": GOOD}),
    ],
)
def test_any_container_of_numbers_will_do(same):
    assert sw.gw_test(same, range(9)) == sw.gw_test(GOOD, range(9))


def test_frames_are_rows_and_their_columns_must_be_in_one_order():
    x, y = np.random.default_rng(0).integers(100, size=(2, 30, 2))
    first, second = (
        pd.DataFrame(rows, columns=["a", "b"]).astype({"a": "Int64"}) for rows in (x, y)
    )
    assert sw.gpw_test(first, second) == sw.gpw_test(x, y)
    with pytest.raises(sw.InputError, match=r"^y: has the columns of x in another order"):
        sw.gpw_test(first, second[["b", "a"]])
