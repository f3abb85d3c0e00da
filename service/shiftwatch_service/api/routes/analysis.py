"""The routes that compute an answer from the request alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

import shiftwatch as sw
from shiftwatch_service.analysis.options import FitRequest, NormalityRequest, TwoSampleRequest
from shiftwatch_service.analysis.work_queue import WorkQueue
from shiftwatch_service.api import analysis_requests, schemas
from shiftwatch_service.api.bodies import read_body
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.replies import json_reply
from shiftwatch_service.api.schemas import json_body, problems


def _noise(*shape: int, seed: int, mean: Any = 120, spread: Any = 5) -> list[Any]:
    values: list[Any] = np.random.default_rng(seed).normal(mean, spread, shape).round(1).tolist()
    return values


_BEFORE = _noise(20, seed=0)
_LATENCIES = [12.1, 48.0, 23.5, 7.9, 31.2, 18.4, 95.3, 15.0, 26.7, 40.8]
_TWO_SAMPLE_EXAMPLES = {
    "A rise in the mean": {"x": _BEFORE, "y": _noise(15, seed=2, mean=130)},
    "No change, with σ known": {"x": _BEFORE, "y": _noise(20, seed=3), "sigma": 5},
    "A fall in variance": {"x": _BEFORE, "y": _noise(20, seed=4, spread=1), "method": "wft"},
    "Two dimensions, of which the second moved": {
        "x": _noise(15, 2, seed=5, spread=[9, 3]),
        "y": _noise(15, 2, seed=6, spread=[9, 3], mean=[120, 130]),
        "method": "gpw",
    },
    "Slower latencies": {
        "x": _LATENCIES,
        "y": [88.2, 41.7, 260.4, 73.9, 119.0, 57.3, 152.6],
        "family": "lognormal",
    },
}
_NORMALITY_EXAMPLES = {
    "A Gaussian sample": {"x": _BEFORE},
    "A skewed one": {"x": [1.1, 1.2, 1.2, 1.3, 1.5, 1.6, 2.0, 2.9, 5.5, 14.0], "alpha": 0.01},
}
_FIT_EXAMPLES = {
    "Log-normal latencies": {"x": _LATENCIES, "family": "lognormal"},
    "Values too alike to be exponential": {"x": _BEFORE, "family": "exponential"},
}
_DETECT_EXAMPLES = {
    "A step up": {"values": _noise(130, seed=7) + _noise(30, seed=8, mean=170), "channels": ["p50"]}
}


def create_router(queue: WorkQueue, limits: RequestLimits) -> APIRouter:
    router = APIRouter(tags=["batch"], responses=problems(400, 413, 422, 503))

    async def answer(request: Request, work: Callable[[bytes, RequestLimits], object]) -> Response:
        body = await read_body(request, limits)
        return await queue.run(lambda: json_reply(work(body, limits)), len(body))

    @router.post(
        "/v1/tests/two-sample",
        response_model=sw.GWResult
        | sw.WFTResult
        | sw.FTResult
        | sw.GPWResult
        | sw.WassersteinResult,
        openapi_extra=json_body(TwoSampleRequest, _TWO_SAMPLE_EXAMPLES),
    )
    async def two_sample_test(request: Request) -> Response:
        """Test whether `y` comes from the same law as `x`: a Gaussian one, or one of `family`."""
        return await answer(request, analysis_requests.two_sample)

    @router.post(
        "/v1/tests/normality",
        response_model=sw.NormalityResult,
        openapi_extra=json_body(NormalityRequest, _NORMALITY_EXAMPLES),
    )
    async def normality_test(request: Request) -> Response:
        """Test whether `x` is Gaussian."""
        return await answer(request, analysis_requests.normality)

    @router.post(
        "/v1/tests/fit",
        response_model=sw.FitResult,
        openapi_extra=json_body(FitRequest, _FIT_EXAMPLES),
    )
    async def fit_test(request: Request) -> Response:
        """Test whether `x` comes from a law of `family`."""
        return await answer(request, analysis_requests.fit)

    @router.post(
        "/v1/detect",
        response_model=schemas.Changes,
        openapi_extra=json_body(schemas.DetectRequest, _DETECT_EXAMPLES),
    )
    async def detect(request: Request) -> Response:
        """Find the changes in a whole series, as a new stream would. Nothing is stored."""
        return await answer(request, analysis_requests.detect)

    return router
