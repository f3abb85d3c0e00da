"""From a request's body to its answer. All of this runs on the bench's thread."""

import time
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ValidationError

import shiftwatch as sw
from shiftwatch_service.api.messages import parse_batch, parse_values
from shiftwatch_service.batch.schemas import (
    MIN_DRAWS,
    DetectRequest,
    NormalityRequest,
    TwoSampleRequest,
)
from shiftwatch_service.bodies import parse_json
from shiftwatch_service.problems import Problem, invalid, quote, too_large
from shiftwatch_service.settings import ServiceSettings

Model = TypeVar("Model", bound=BaseModel)

MAX_VALUES = 2_000_000
# A series' cost cannot be told beforehand: a change costs as much as thousands of quiet points.
MAX_DETECT_SECONDS = 15
_SLICE_POINTS = 200
# Lists beside the rows: two covariance matrices, and the lists that hold the rows.
_SPARE_LISTS = 200
_GPW_OPTIONS = ("normalize_trace", "random_projections", "draws", "seed")
_METHOD_OF_OPTION = {"sigma": "gw"} | dict.fromkeys(("cov_x", "cov_y", *_GPW_OPTIONS), "gpw")
_COMBINED_TESTS = {"wft": sw.wft_test, "ftmin": sw.ftmin_test, "ftfish": sw.ftfish_test}


def two_sample(body: bytes, settings: ServiceSettings) -> dict[str, Any]:
    request = _parse(body, TwoSampleRequest, settings)
    x, y = parse_values(request.x, settings, "x"), parse_values(request.y, settings, "y")
    method = request.method or ("gpw" if x.shape[1] > 1 else "gw")
    for option, owner in _METHOD_OF_OPTION.items():
        default = TwoSampleRequest.model_fields[option].default
        if method != owner and getattr(request, option) != default:
            raise invalid(option, f"is an option of the method {owner}, not of {method}")
    if method == "gpw":
        return _gpw(x, y, request, settings).to_dict()
    if method == "gw":
        return sw.gw_test(x, y, request.sigma, request.alpha).to_dict()
    return _COMBINED_TESTS[method](x, y, request.alpha).to_dict()


def normality(body: bytes, settings: ServiceSettings) -> dict[str, Any]:
    request = _parse(body, NormalityRequest, settings)
    return sw.normality_test(parse_values(request.x, settings, "x"), request.alpha).to_dict()


def detect(body: bytes, settings: ServiceSettings) -> dict[str, Any]:
    options = _decode(body, DetectRequest, settings)
    series = {name: options.pop(name) for name in options.keys() & {"values", "timestamps"}}
    batch = parse_batch("", series, settings)
    values, times = batch.values, batch.timestamps
    # An empty list says nothing of the dimension, so it must not contradict the settings.
    if options.get("dim") is None and len(values):
        options["dim"] = values.shape[1]
    detector, events = sw.Detector(**options), []
    deadline = time.thread_time() + MAX_DETECT_SECONDS
    for start in range(0, len(values), _SLICE_POINTS):
        if time.thread_time() > deadline:
            reason = (
                f"the first {start:,} points took the limit of {MAX_DETECT_SECONDS} seconds of "
                "work; send fewer, or send them to a stream"
            )
            raise Problem(422, "too_much_work", reason, field="values")
        part = slice(start, start + _SLICE_POINTS)
        changes = detector.update(values[part], None if times is None else times[part])
        events += [change.to_dict() for change in changes]
    return {"events": events}


def _gpw(
    x: NDArray[np.float64],
    y: NDArray[np.float64],
    request: TwoSampleRequest,
    settings: ServiceSettings,
) -> sw.GPWResult:
    _check_work(len(x) + len(y), x.shape[1], request, settings.max_test_work)
    cov_x, cov_y = (
        None if matrix is None else parse_values(matrix, settings, name)
        for name, matrix in (("cov_x", request.cov_x), ("cov_y", request.cov_y))
    )
    options = {name: getattr(request, name) for name in _GPW_OPTIONS}
    return sw.gpw_test(x, y, cov_x, cov_y, request.alpha, **options)


def _check_work(points: int, dim: int, request: TwoSampleRequest, limit: int) -> None:
    """Refuse a GPW test whose permutations or simulations would sort too many values."""
    estimates = request.cov_x is None or (request.normalize_trace and request.cov_y is None)
    if dim == 1 or not (estimates or request.random_projections):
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


def _decode(body: bytes, model: type[BaseModel], settings: ServiceSettings) -> dict[str, Any]:
    """Decode an object with the model's fields, unless it would be too much to hold."""
    if body.count(b",") > MAX_VALUES:
        raise too_large("body", f"has more than the limit of {MAX_VALUES:,} values")
    if body.count(b"[") + body.count(b"{") > 2 * settings.max_batch_points + _SPARE_LISTS:
        raise too_large("body", f"has more than the limit of {settings.max_batch_points:,} points")
    document = parse_json(body)
    if not isinstance(document, dict):
        raise invalid("body", f"must be an object (got {quote(document)})")
    if unknown := document.keys() - model.model_fields.keys():
        known = ", ".join(model.model_fields)
        raise invalid(min(unknown)[:100], f"is not a field of this request, which has {known}")
    return document


def _parse(body: bytes, model: type[Model], settings: ServiceSettings) -> Model:
    try:
        return model.model_validate(_decode(body, model, settings))
    except ValidationError as error:
        first = error.errors()[0]
        field = str(first["loc"][0])
        if first["type"] == "missing":
            raise invalid(field, "is required") from None
        raise invalid(field, f"{first['msg']} (got {quote(first['input'])})") from None
