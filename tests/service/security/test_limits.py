"""Each limit, against a real service under a memory cap. `loadtest.limits` times the same."""

import sys

import pytest

from loadtest import limits
from loadtest.oversized import CASES

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap and /proc are Linux's")


@pytest.fixture(scope="module")
def capped(tmp_path_factory, redis_server):
    with limits.capped_service(tmp_path_factory.mktemp("capped"), redis_server.url) as service:
        yield service


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_it_is_refused_with_its_cause_and_changes_nothing(capped, case):
    for refusal in limits.refusals(capped, case):
        assert refusal.is_right(case), refusal
    assert [each["id"] for each in capped.http.get("/v1/streams").json()["streams"]] == ["only"]
    assert capped.http.post("/v1/streams/only/points", json={"values": [1]}).is_success
