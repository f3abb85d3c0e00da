"""Workloads, deploys and canaries over HTTP, and the examples for rollouts in deploy/canary."""

import re
import time
from pathlib import Path

import httpx
import numpy as np
import pytest
import yaml

from shiftwatch_service.client import Client
from tests.support.incidents import QUICK, faulty, send, wait_for
from tests.support.series import seconds
from tests.support.shop import NEW, OLD, Shop

EXAMPLES = Path(__file__).parents[3] / "deploy" / "canary"
ARGO = yaml.safe_load((EXAMPLES / "argo-rollouts.yaml").read_text())
FLAGGER = yaml.safe_load((EXAMPLES / "flagger.yaml").read_text())


def present(count=40):
    return Shop(count=count, start=int(time.time()) - 15 * count)


def with_canary(client, **options):
    shop = present()
    shop.service("checkout", rate=20)
    shop.pod("checkout", 3, template=NEW, version="1.2.0", first=10, **options)
    shop.send(client)


def test_a_workload_has_its_signals_replicas_deploys_and_incidents(make_client):
    client, shop = make_client(incidents=QUICK), present(170)
    shop.service("checkout", rate=20)
    pod = shop.pod("checkout", 3, template=NEW, version="1.2.0", first=150, rate=20, median=0.3)
    shop.series['node_load1{instance="web-3:9100",job="node"}'] = np.ones(170)
    shop.send(client)
    [incident] = wait_for(client, 1)
    first = client.get("/v1/workloads?limit=1").json()
    [checkout], [host] = (
        first["workloads"],
        client.get(f"/v1/workloads?after={first['next']}").json()["workloads"],
    )
    assert (host["name"], host["kind"], host["signals"], host["replicas"]) == (
        "web-3",
        "host",
        {},
        [],
    )
    assert checkout["labels"] == {"workload": "checkout", "namespace": "shop"}
    assert checkout["signals"]["traffic"]["value"] == pytest.approx(80, rel=0.1)
    assert [(e["name"], e["version"]) for e in checkout["replicas"] if e["odd"]] == [(pod, "1.2.0")]
    assert [(e["id"], e["is_origin"]) for e in checkout["incidents"]] == [(incident["id"], True)]
    assert [(e["version"], e["source"]) for e in checkout["deploys"]] == [("1.2.0", "noticed")]
    assert client.get("/v1/deploys").json()["deploys"] == checkout["deploys"]
    for name in ("checkout", checkout["id"]):
        assert client.get(f"/v1/workloads/{name}").json()["replicas"] == checkout["replicas"]
    assert client.get("/v1/workloads/nothing").status_code == 404
    assert [e["name"] for e in client.get("/v1/workloads?search=SHOP").json()["workloads"]] == [
        "checkout"
    ]


@pytest.mark.parametrize(
    ("selector", "is_named"), [("api", True), ('{team="a"}', True), ("db", False)]
)
def test_an_incident_names_the_announced_deploy_that_it_followed(make_client, selector, is_named):
    client, [start] = make_client(incidents=QUICK), seconds(1, 598)
    body = {
        "selector": selector,
        "version": "<b>2",
        "time": int(start),
        "link": "https://ci.example/7",
    }
    replies = [client.post("/v1/deploys", json=body) for _ in range(2)]
    assert [each.status_code for each in replies] == [201, 201]
    assert client.get("/v1/deploys").json()["deploys"] == [replies[0].json()]
    assert client.get("/v1/deploys", params={"since": start + 1}).json()["deploys"] == []
    send(client, "api.latency", faulty(620, (600, 620, 90)), team="a")
    [incident] = wait_for(client, 1)
    assert incident["summary"].endswith(" after the deploy of <b>2") == is_named
    assert (incident["deploy"] or {}).get("link") == (body["link"] if is_named else None)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"selector": "{a"}, "selector"),
        ({"version": " "}, "version"),
        ({"version": 2}, "version"),
        ({"time": "soon"}, "time"),
        ({"time": 4e9}, "time"),
        ({"link": "javascript:alert(1)"}, "link"),
        ({"when": 1}, "when"),
    ],
)
def test_a_bad_deploy_is_refused_by_its_field(live_service, change, field):
    reply = live_service.http.post("/v1/deploys", json={"selector": "a", "version": "1"} | change)
    assert (reply.status_code, reply.json()["field"]) == (422, field)


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ({}, "pass"),
        ({"median": 0.075}, "fail"),
        ({"errors": 0.05}, "fail"),
        ({"rate": 0.05}, "inconclusive"),
    ],
)
def test_argo_rollouts_gets_its_verdict_from_the_example(client, options, verdict):
    with_canary(client, **options)
    [metric] = ARGO["spec"]["metrics"]
    web, arguments = (
        metric["provider"]["web"],
        {"namespace": "shop", "stable-hash": OLD, "canary-hash": NEW},
    )
    assert [each["name"] for each in ARGO["spec"]["args"]] == [*arguments, "token"]
    url = httpx.URL(
        re.sub(r"\{\{ *args\.([\w-]+) *\}\}", lambda found: arguments[found[1]], web["url"])
    )
    reply = client.get(url.raw_path.decode())
    result = reply.raise_for_status().json()[re.fullmatch(r"\{\$\.(\w+)\}", web["jsonPath"])[1]]
    assert result == verdict
    outcomes = [
        metric[f"{each}Condition"] == f'result == "{result}"' for each in ("success", "failure")
    ]
    assert outcomes == [verdict == "pass", verdict == "fail"]


@pytest.mark.parametrize(
    ("options", "status"), [({}, 200), ({"median": 0.1}, 412), ({"rate": 0.05}, 425)]
)
def test_flagger_gets_its_verdict_from_the_example(client, options, status):
    shop = present()
    shop.service("checkout-primary", rate=20)
    shop.pod("checkout", template=NEW, **options)
    shop.send(client)
    [hook] = FLAGGER["spec"]["analysis"]["webhooks"]
    payload = FLAGGER["metadata"] | {
        "phase": "Progressing",
        "checksum": "5f",
        "metadata": hook["metadata"],
    }
    reply = client.post(httpx.URL(hook["url"]).path, json=payload)
    assert (reply.status_code, reply.json()["summary"][:8]) == (status, "latency:")


def test_the_baseline_is_the_rest_and_an_old_window_is_inconclusive(serve):
    service = serve()
    with_canary(service.http, median=0.1)
    with Client(service.url) as client:
        found = client.compare("checkout", '{version="1.2.0"}')
        assert (found["verdict"], found["signals"][0]["change"]) == (
            "fail",
            pytest.approx(0.67, abs=0.2),
        )
        found = client.compare("checkout", '{version="1.2.0"}', until=time.time() - 3600)
        assert (found["verdict"], found["signals"]) == ("inconclusive", [])
        assert [each["name"] for each in client.workloads()] == ["checkout"]


def test_streams_are_compared_where_no_replica_is_chosen(client):
    for seed, track in enumerate(["stable", "canary"]):
        send(
            client,
            f"{track}.latency_ms",
            faulty(200, seed=seed, level=100 + 30 * seed),
            track=track,
        )
    query = {"baseline": '{track="stable"}', "canary": '{track="canary"}', "window": "1d"}
    found = client.get("/v1/compare", params=query | {"until": int(seconds(1, 200)[0])}).json()
    assert (found["verdict"], found["signals"][0]["name"]) == ("fail", "latency_ms")


@pytest.mark.parametrize(
    "change", [{"canary": "{"}, {"window": "2d"}, {"window": "x"}, {"tolerance": "-1"}]
)
def test_a_bad_question_is_an_error_and_no_verdict(live_service, change):
    asked = {"baseline": "a", "canary": "b"} | change
    by_argo = live_service.http.get("/v1/compare", params=asked)
    by_flagger = live_service.http.post("/v1/compare/flagger", json={"metadata": asked})
    assert [(e.status_code, e.json()["field"]) for e in (by_argo, by_flagger)] == [
        (422, *change)
    ] * 2
