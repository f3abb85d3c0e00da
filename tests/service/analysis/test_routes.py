import itertools
import json
from types import SimpleNamespace

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch_service.analysis import computations
from shiftwatch_service.api import schemas
from shiftwatch_service.api.analysis_requests import MAX_VALUES

TWO_SAMPLE, NORMALITY, DETECT = "/v1/tests/two-sample", "/v1/tests/normality", "/v1/detect"
FIT = "/v1/tests/fit"
RNG = np.random.default_rng(0)
X, Y = RNG.normal(0, 1, 40).tolist(), RNG.normal(1, 2, 55).tolist()
ROWS_X, ROWS_Y = RNG.normal(size=(40, 3)).tolist(), RNG.normal(0.5, 1, (30, 3)).tolist()
TIMINGS = {"x": np.exp(X).tolist(), "y": np.exp(Y).tolist()}
EYE = np.eye(3).tolist()


def as_json(result):
    return json.loads(json.dumps(result.to_dict()))


def test_the_tests_answer_as_the_library_does(client):
    flat, rows = {"x": X, "y": Y}, {"x": ROWS_X, "y": ROWS_Y}
    options = {"normalize_trace": False, "random_projections": 2, "draws": 99, "seed": 7}
    permuted = {"calibration": "permutation", "draws": 99, "seed": 7}
    cases = [
        (flat, sw.gw_test(X, Y)),
        (flat | {"method": "gw", "sigma": 2, "alpha": 1e-6}, sw.gw_test(X, Y, 2, 1e-6)),
        (flat | {"method": "wft", "sigma": None}, sw.wft_test(X, Y)),
        (flat | {"method": "ftmin", "alpha": 0.5}, sw.ftmin_test(X, Y, 0.5)),
        (flat | {"method": "ftfish"}, sw.ftfish_test(X, Y)),
        (flat | permuted, sw.gw_test(X, Y, **permuted)),
        (flat | permuted | {"method": "ftmin"}, sw.ftmin_test(X, Y, **permuted)),
        (rows, sw.gpw_test(ROWS_X, ROWS_Y)),
        (rows | {"cov_x": EYE, "cov_y": EYE}, sw.gpw_test(ROWS_X, ROWS_Y, EYE, EYE)),
        (rows | {"method": "gpw"} | options, sw.gpw_test(ROWS_X, ROWS_Y, **options)),
    ]
    for body, expected in cases:
        assert client.post(TWO_SAMPLE, json=body).json() == as_json(expected)
    reply = client.post(NORMALITY, json={"x": Y, "alpha": 0.2})
    assert reply.json() == as_json(sw.normality_test(Y, 0.2))


@pytest.mark.parametrize("family", ["exponential", "lognormal", "gamma"])
def test_the_tests_of_a_family_answer_as_the_library_does(client, family):
    permuted = {"calibration": "permutation", "draws": 99, "seed": 7}
    for options in ({"family": family}, {"family": family, "alpha": 0.2} | permuted):
        expected = as_json(sw.wasserstein_test(**TIMINGS, **options))
        for method in ({}, {"method": "wasserstein"}):
            assert client.post(TWO_SAMPLE, json=TIMINGS | options | method).json() == expected
    body = {"x": TIMINGS["x"], "family": family, "alpha": 0.2}
    assert client.post(FIT, json=body).json() == as_json(sw.fit_test(**body))


def test_detect_answers_as_the_library_does_and_stores_nothing(client):
    values = np.random.default_rng(1).normal(size=(400, 2))
    values[250:, 1] += 6
    times = (1_767_600_000 + 15 * np.arange(400)).tolist()
    rows = values.tolist()
    rows[20][0] = None
    settings = {"channels": ["a", "b"], "arl": 10_000}
    expected = [as_json(change) for change in sw.detect(rows, times, **settings)]
    reply = client.post(DETECT, json={"values": rows, "timestamps": times, **settings})
    assert expected
    assert reply.json() == {"events": expected}
    schemas.Changes.model_validate(reply.json())
    assert client.post(DETECT, json={"values": [], **settings}).json() == {"events": []}
    assert client.get("/v1/streams").json()["streams"] == []
    assert client.get("/v1/events").json()["events"] == []


def test_the_documented_examples_show_what_they_say(client):
    paths = client.get("/openapi.json").json()["paths"]

    def replies(path):
        examples = paths[path]["post"]["requestBody"]["content"]["application/json"]["examples"]
        return [client.post(path, json=each["value"]).json() for each in examples.values()]

    assert [reply["reject"] for reply in replies(TWO_SAMPLE)] == [True, False, True, True, True]
    assert [reply["reject"] for reply in replies(FIT)] == [False, True]
    assert [reply["reject"] for reply in replies(NORMALITY)] == [False, True]
    assert [[each["direction"] for each in reply["events"]] for reply in replies(DETECT)] == [
        ["up"]
    ]


def test_bad_requests_name_their_field_and_cause(client):
    flat, rows = {"x": X, "y": Y}, {"x": ROWS_X, "y": ROWS_Y}
    cases = [
        (TWO_SAMPLE, flat | {"x": [1] * 9}, "x", "constant"),
        (TWO_SAMPLE, flat | {"y": [*Y, None]}, "y", "missing value at index 55;"),
        (TWO_SAMPLE, flat | {"y": [*Y, float("nan")]}, "y", "NaN"),
        (TWO_SAMPLE, flat | {"x": [1, 2]}, "x", "too few"),
        (TWO_SAMPLE, flat | {"x": [1, "2", 3]}, "x[1]", "number"),
        (TWO_SAMPLE, flat | {"x": "1,2,3"}, "x", "list"),
        (TWO_SAMPLE, {"x": X}, "y", "required"),
        (TWO_SAMPLE, flat | {"method": "ks"}, "method", "'gw'"),
        (TWO_SAMPLE, flat | {"alpha": 2}, "alpha", "less than 1"),
        (TWO_SAMPLE, flat | {"alfa": 0.1}, "alfa", "not a field"),
        (TWO_SAMPLE, flat | {"method": "wft", "sigma": 1}, "sigma", "option of the method gw"),
        (TWO_SAMPLE, rows | {"method": "gw"}, "x", "one-dimensional"),
        (TWO_SAMPLE, rows | {"y": [[1, 2, 3], [1]]}, "y[1]", "like the first row"),
        (TWO_SAMPLE, rows | {"cov_x": [[1]]}, "cov_x", "shape"),
        (TWO_SAMPLE, rows | {"draws": 10**6}, "draws", "99999"),
        (TWO_SAMPLE, [X, Y], "body", "object"),
        (TWO_SAMPLE, flat | {"family": "gamma"}, "x", "always positive"),
        (TWO_SAMPLE, TIMINGS | {"family": "weibull"}, "family", "'lognormal'"),
        (TWO_SAMPLE, TIMINGS | {"method": "wasserstein"}, "family", "required"),
        (TWO_SAMPLE, TIMINGS | {"method": "gw", "family": "gamma"}, "family", "not of gw"),
        (TWO_SAMPLE, TIMINGS | {"family": "gamma", "sigma": 1}, "sigma", "not of wasserstein"),
        (FIT, {"x": X}, "family", "required"),
        (FIT, {"x": X, "family": "exponential"}, "x", "never negative"),
        (NORMALITY, {"x": ROWS_X}, "x", "one-dimensional"),
        (DETECT, {"arl": 1000}, "values", "required"),
        (DETECT, {"values": X, "arl": 1}, "arl", "from 100"),
        (DETECT, {"values": X, "offset": 0}, "offset", "not a field"),
        (DETECT, {"values": X, "dim": 3}, "values", "dimension 3"),
    ]
    for path, body, field, cause in cases:
        reply = client.post(path, content=json.dumps(body))
        assert (reply.status_code, reply.json().get("field")) == (422, field), reply.text
        assert cause in reply.json()["detail"]
    assert client.post(NORMALITY, content=b'{"x": [1,').status_code == 400


def test_work_is_bounded_only_where_there_are_draws(make_client):
    client = make_client(max_test_work=50_000)
    rows = {"x": ROWS_X, "y": ROWS_Y}
    refusal = client.post(TWO_SAMPLE, json=rows)
    assert (refusal.status_code, refusal.json()["code"]) == (422, "too_much_work")
    assert "at most 203 draws" in refusal.json()["detail"]
    hopeless = client.post(TWO_SAMPLE, json=rows | {"random_projections": 100}).json()
    assert hopeless["detail"].endswith("on work; send fewer points or projections")
    assert client.post(TWO_SAMPLE, json=rows | {"draws": 203}).json()["draws"] == 203
    assert client.post(TWO_SAMPLE, json=rows | {"cov_x": EYE}).status_code == 422
    assert client.post(TWO_SAMPLE, json=rows | {"cov_x": EYE, "cov_y": EYE}).json()["draws"] == 0
    permuted = {"x": X, "y": Y, "calibration": "permutation", "draws": 99_999}
    assert client.post(TWO_SAMPLE, json=permuted).json()["code"] == "too_much_work"
    assert (
        client.post(TWO_SAMPLE, json=permuted | {"family": "gamma"}).json()["code"]
        == "too_much_work"
    )


def test_detection_stops_when_its_time_is_spent(client, monkeypatch):
    clock = SimpleNamespace(
        thread_time=itertools.count(step=computations.MAX_DETECT_SECONDS / 3).__next__
    )
    monkeypatch.setattr(computations, "time", clock)
    assert client.post(DETECT, json={"values": [1] * 600}).status_code == 200
    refusal = client.post(DETECT, json={"values": [1] * 601}).json()
    assert (refusal["status"], refusal["code"]) == (422, "too_much_work")
    assert "first 600 points" in refusal["detail"]


@pytest.mark.parametrize("item", [b"1,", b"[],"])
def test_too_many_values_or_rows_are_refused_before_decoding(client, item):
    count = MAX_VALUES + 1 if item == b"1," else 250_000
    for route in (TWO_SAMPLE, NORMALITY, FIT, DETECT):
        assert client.post(route, content=b'{"x": [' + item * count).status_code == 413


def test_detect_lists_a_routine_change_that_holds_to_the_end(client):
    values = np.random.default_rng(0).normal(size=1_750) + 20 * (np.arange(1_750) % 300 >= 200)
    reply = client.post(DETECT, json={"values": values.tolist(), "report_routine": True})
    last = reply.json()["events"][-1]
    assert (last["index"], last["detected_index"], last["routine"]) == (1_700, 1_749, True)
