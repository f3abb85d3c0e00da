"""From the body of a request for an analysis to its answer. It runs on the work queue's thread."""

from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from shiftwatch_service.analysis import computations
from shiftwatch_service.analysis.options import FitRequest, NormalityRequest, TwoSampleRequest
from shiftwatch_service.api.bodies import parse_json
from shiftwatch_service.api.fields import known_fields
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.messages import parse_series, parse_values
from shiftwatch_service.api.schemas import DetectRequest
from shiftwatch_service.errors import invalid, quote, too_large

Model = TypeVar("Model", bound=BaseModel)

MAX_VALUES = 2_000_000
# Lists beside the rows: two covariance matrices, and the lists that hold the rows.
_SPARE_LISTS = 200


def two_sample(body: bytes, limits: RequestLimits) -> dict[str, Any]:
    request = _parse(body, TwoSampleRequest, limits)
    x, y = parse_values(request.x, limits, "x"), parse_values(request.y, limits, "y")
    covariances = {
        name: parse_values(matrix, limits, name)
        for name, matrix in (("cov_x", request.cov_x), ("cov_y", request.cov_y))
        if matrix is not None
    }
    return computations.two_sample(x, y, covariances, request, limits.max_test_work)


def normality(body: bytes, limits: RequestLimits) -> dict[str, Any]:
    request = _parse(body, NormalityRequest, limits)
    return computations.normality(parse_values(request.x, limits, "x"), request)


def fit(body: bytes, limits: RequestLimits) -> dict[str, Any]:
    request = _parse(body, FitRequest, limits)
    return computations.fit(parse_values(request.x, limits, "x"), request)


def detect(body: bytes, limits: RequestLimits) -> dict[str, Any]:
    options = _decode(body, DetectRequest, limits)
    series = {name: options.pop(name) for name in options.keys() & {"values", "timestamps"}}
    return computations.detect(*parse_series(series, limits), options)


def _decode(body: bytes, model: type[BaseModel], limits: RequestLimits) -> dict[str, Any]:
    """Decode an object with the model's fields, unless it would be too much to hold."""
    if body.count(b",") > MAX_VALUES:
        raise too_large("body", f"has more than the limit of {MAX_VALUES:,} values")
    if body.count(b"[") + body.count(b"{") > 2 * limits.max_batch_points + _SPARE_LISTS:
        raise too_large("body", f"has more than the limit of {limits.max_batch_points:,} points")
    document = parse_json(body)
    return known_fields(document, model)


def _parse(body: bytes, model: type[Model], limits: RequestLimits) -> Model:
    try:
        return model.model_validate(_decode(body, model, limits))
    except ValidationError as error:
        first = error.errors()[0]
        field = str(first["loc"][0])
        if first["type"] == "missing":
            raise invalid(field, "is required") from None
        raise invalid(field, f"{first['msg']} (got {quote(first['input'])})") from None
