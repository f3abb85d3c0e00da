"""Tests and detection within limits on their work. All of this runs on the work queue's thread."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shiftwatch as sw
from shiftwatch._interface.detection import QuietDetector, finish_series, min_change_warning
from shiftwatch_service.analysis.options import (
    MIN_DRAWS,
    FitRequest,
    NormalityRequest,
    TwoSampleRequest,
)
from shiftwatch_service.errors import Problem, invalid

Floats = NDArray[np.float64]

# A series' cost cannot be told beforehand: a change costs as much as thousands of quiet points.
MAX_DETECT_SECONDS = 15
SLICE_POINTS = 200
_DRAW_OPTIONS = ("draws", "seed")
_GPW_OPTIONS = ("normalize_trace", "random_projections", *_DRAW_OPTIONS)
_METHOD_OF_OPTION = {"sigma": "gw", "family": "wasserstein"} | dict.fromkeys(
    ("cov_x", "cov_y", *_GPW_OPTIONS), "gpw"
)
_COMBINED_TESTS = {"wft": sw.wft_test, "ftmin": sw.ftmin_test, "ftfish": sw.ftfish_test}


def two_sample(
    x: Floats,
    y: Floats,
    covariances: Mapping[str, Floats],
    request: TwoSampleRequest,
    max_work: int,
) -> dict[str, Any]:
    """`covariances` holds `cov_x` and `cov_y`, where the request gives them."""
    usual = "wasserstein" if request.family else "gpw" if x.shape[1] > 1 else "gw"
    method = request.method or usual
    for option, owner in _METHOD_OF_OPTION.items():
        default = TwoSampleRequest.model_fields[option].default
        is_shared = option in _DRAW_OPTIONS and request.calibration == "permutation"
        if method != owner and not is_shared and getattr(request, option) != default:
            raise invalid(option, f"is an option of the method {owner}, not of {method}")
    _check_work(len(x) + len(y), x.shape[1] if method == "gpw" else 1, request, max_work)
    names = ("calibration", *(_GPW_OPTIONS if method == "gpw" else _DRAW_OPTIONS))
    options = {name: getattr(request, name) for name in names}
    if method == "gpw":
        cov_x, cov_y = covariances.get("cov_x"), covariances.get("cov_y")
        return sw.gpw_test(x, y, cov_x, cov_y, request.alpha, **options).to_dict()
    if method == "gw":
        return sw.gw_test(x, y, request.sigma, request.alpha, **options).to_dict()
    if method == "wasserstein":
        if request.family is None:
            raise invalid("family", "is required by the method wasserstein")
        if request.calibration != "permutation":
            options["calibration"] = "table"
        return sw.wasserstein_test(x, y, request.family, request.alpha, **options).to_dict()
    return _COMBINED_TESTS[method](x, y, request.alpha, **options).to_dict()


def normality(x: Floats, request: NormalityRequest) -> dict[str, Any]:
    return sw.normality_test(x, request.alpha).to_dict()


def fit(x: Floats, request: FitRequest) -> dict[str, Any]:
    return sw.fit_test(x, request.family, request.alpha).to_dict()


def detect(
    values: Floats, times: NDArray[np.datetime64] | None, options: dict[str, Any]
) -> dict[str, Any]:
    # An empty list says nothing of the dimension, so it must not contradict the settings.
    if options.get("dim") is None and len(values):
        options["dim"] = values.shape[1]
    detector, events = QuietDetector(**options), []
    check_time = work_limit("values", "send fewer, or send them to a stream")
    for start in range(0, len(values), SLICE_POINTS):
        check_time(start)
        part = slice(start, start + SLICE_POINTS)
        changes = detector.update(values[part], None if times is None else times[part])
        events += [change.to_dict() for change in changes]
    events += [change.to_dict() for change in finish_series(detector)]
    warning = min_change_warning(detector.settings.min_change)
    return {"events": events} | ({"warnings": [warning]} if warning else {})


def work_limit(field: str, advice: str) -> Callable[[int], None]:
    """A function to call with the points done, which raises once they have taken too long."""
    deadline = time.thread_time() + MAX_DETECT_SECONDS

    def check(done: int) -> None:
        if time.thread_time() > deadline:
            reason = (
                f"the first {done:,} points took the limit of {MAX_DETECT_SECONDS} seconds of "
                f"work; {advice}"
            )
            raise Problem(422, "too_much_work", reason, field=field)

    return check


def _check_work(points: int, dim: int, request: TwoSampleRequest, limit: int) -> None:
    """Refuse a test whose permutations or simulations would sort too many values."""
    estimates = request.cov_x is None or (request.normalize_trace and request.cov_y is None)
    has_draws = dim > 1 and (estimates or request.random_projections)
    if not has_draws and request.calibration != "permutation":
        return
    # Finding a draw's eigenvectors costs about as much as 4d more points.
    each = (points + 4 * dim) * (dim + request.random_projections)
    if each * request.draws > limit:
        fewer = f"ask for at most {limit // each:,} draws, or " if limit >= each * MIN_DRAWS else ""
        reason = (
            f"{request.draws:,} draws of {each:,} projected values are past the limit of {limit:,} "
            f"on work; {fewer}send fewer points or projections"
        )
        raise Problem(422, "too_much_work", reason, field="draws")
