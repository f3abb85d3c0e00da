import base64
import hmac
import re

import pytest
from starlette.testclient import WebSocketDenialResponse

from shiftwatch_service.config.security import SecuritySettings
from shiftwatch_service.config.settings import ConfigurationError, load_settings
from shiftwatch_service.security.keyring import Keyring
from shiftwatch_service.security.scopes import Scope
from tests.support.tokens import TOKENS, bearer

SOCKET = "ws://127.0.0.1:8000/v1/ws"
POINTS = "/v1/streams/s/points"
NEEDS = {
    None: [
        "GET /healthz",
        "GET /readyz",
        "GET /ping",
        "GET /health",
        "GET /openapi.json",
        "DELETE /v1/session",
    ],
    "read": [
        *("GET /", "GET /static/index.html", "POST /dashboard/read", "GET /metrics"),
        *("GET /v1/streams", "GET /v1/streams/s", "GET /v1/streams/s/points"),
        # The bad cursor ends the feed, which would otherwise stay open.
        *("GET /v1/events", "GET /v1/events/live?after=!", "GET /v1/dead-letters"),
        *("POST /v1/tests/two-sample", "POST /v1/tests/normality", "POST /v1/detect"),
        "POST /v1/tests/fit",
        *("GET /v1/incidents", "GET /v1/incidents/s", "GET /v1/mutes"),
        *("GET /v1/incidents/live?after=!", "GET /v1/sinks", "GET /dashboard/activity"),
        *("GET /v1/session", "POST /v1/session", "GET /backfill/configuration"),
        *("GET /backfill/live-streams", "GET /v1/paging", "GET /v1/deploys"),
        *("GET /v1/workloads", "GET /v1/workloads/s", "GET /dashboard/workloads"),
        *("GET /v1/compare", "POST /v1/compare/flagger"),
        *("GET /v1/feedback", "GET /v1/mutes/preview", "GET /v1/streams/s/why"),
    ],
    "write": [
        *("PUT /v1/streams/s", "POST /v1/streams/s/points", "POST /query"),
        *("POST /api/v1/write", "POST /v1/metrics", "POST /write", "POST /api/v2/write"),
        *("POST /api/v3/write_lp", "POST /backfill/history", "POST /backfill/thresholds"),
        *("POST /v1/deploys", "POST /v1/incidents/s/acknowledge"),
        *("POST /v1/incidents/s/resolve", "POST /v1/incidents/s/notes"),
    ],
    "admin": [
        "POST /v1/mutes",
        "DELETE /v1/mutes/s",
        "DELETE /v1/streams/s",
        "POST /v1/dead-letters/resend",
        "POST /v1/incidents/s/feedback",
        "DELETE /v1/incidents/s/feedback",
        "POST /v1/sinks/s/test",
        "PATCH /a/route/yet/to/come",
    ],
}


def test_every_route_takes_its_scope_and_those_above(guarded):
    order = list(NEEDS)
    for needed, routes in NEEDS.items():
        for route in routes:
            for held in order:
                guarded.cookies.clear()
                reply = guarded.request(*route.split(), headers=bearer(held) if held else {})
                if order.index(held) >= order.index(needed):
                    assert reply.status_code not in (401, 403), (route, held)
                else:
                    assert reply.status_code == (403 if held else 401), (route, held)
                    assert (needed if held else "token") in reply.text


def test_the_openapi_document_marks_each_route_and_none_is_missing_above(guarded):
    needs = {route.partition("?")[0]: scope for scope in NEEDS for route in NEEDS[scope]}
    for path, operations in guarded.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            needed = needs[f"{method.upper()} {re.sub('{.*}', 's', path)}"]
            assert ("security" in operation) == (needed is not None)


def test_a_refused_write_changes_nothing(guarded):
    refusal = guarded.post(POINTS, json={"values": [1]})
    assert refusal.headers["www-authenticate"].startswith("Bearer")
    assert refusal.headers["content-type"] == "application/problem+json"
    guarded.post(POINTS, json={"values": [1]}, headers=bearer("read"))
    assert guarded.get("/v1/streams", headers=bearer("read")).json()["streams"] == []


def test_the_websocket_needs_the_write_scope(guarded):
    for headers, status in [({}, 401), (bearer("read"), 403)]:
        with (
            pytest.raises(WebSocketDenialResponse) as refusal,
            guarded.websocket_connect(SOCKET, headers=headers),
        ):
            pass
        assert refusal.value.status_code == status
    with guarded.websocket_connect(SOCKET, headers=bearer("write")) as socket:
        socket.send_json({"stream": "s", "values": [1]})
        assert socket.receive_json()["accepted"] == 1


def test_each_senders_way_to_give_a_token_works(guarded):
    token = TOKENS["write"]
    basic = base64.b64encode(f"telegraf:{token}".encode()).decode()
    for header in (f"bearer {token}", f"Token {token}", f"Basic {basic}"):
        reply = guarded.post("/api/v2/write", content="m v=1", headers={"Authorization": header})
        assert reply.status_code == 204
    assert guarded.post(f"/write?u=me&p={token}", content="m v=1").status_code == 204
    assert guarded.get(f"/v1/streams?p={token}&token={token}").status_code == 401


def test_near_misses_and_garbage_are_401_and_never_echoed(guarded):
    token = TOKENS["admin"]
    near = [f"Bearer {token[:-1]}", f"Bearer {token}x", f"Bearer {token.upper()}", token]
    garbage = ["", "Bearer", "Bearer é", "Basic a", "Basic é", f"Digest {token}"]
    for header in near + garbage:
        reply = guarded.get("/v1/streams", headers={"Authorization": header.encode("latin-1")})
        assert reply.status_code == 401, header
        assert token[:-1] not in reply.text


@pytest.mark.parametrize("presented", [b"first", b"last", b"f", b"x" * 5000])
def test_any_token_costs_the_same_comparisons(monkeypatch, presented):
    keyring = Keyring(SecuritySettings(read_tokens=["first", "second"], token="last"))
    lengths, compare = [], hmac.compare_digest

    def spy(a, b):
        lengths.append((len(a), len(b)))
        return compare(a, b)

    monkeypatch.setattr(hmac, "compare_digest", spy)
    key = keyring.find(presented)
    assert lengths == [(32, 32)] * 3
    assert (key and key.scope) == {b"first": Scope.READ, b"last": Scope.ADMIN}.get(presented)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "localhost.example.org"])
def test_an_outside_address_needs_a_token_or_no_auth(host):
    with pytest.raises(ConfigurationError, match=r"needs a token.*--no-auth"):
        load_settings(host=host)
    for consent in ({"token": TOKENS["admin"]}, {"read_tokens": ["r"]}, {"no_auth": True}):
        assert load_settings(host=host, **consent).host == host


@pytest.mark.parametrize("host", [None, "localhost", "127.0.0.2", "::1"])
def test_loopback_is_the_default_and_needs_neither(host):
    assert load_settings(host=host).host == (host or "127.0.0.1")


def test_a_token_still_applies_with_no_auth(make_client):
    assert make_client(no_auth=True, token=TOKENS["admin"]).get("/v1/streams").status_code == 401


def test_settings_never_show_a_token(monkeypatch):
    assert "hunter2" not in repr(load_settings(token="hunter2\n"))
    for flags in ({"token": "hunter2 two"}, {"token": ""}, {"write_tokens": "hunter2"}):
        with pytest.raises(ConfigurationError, match="token") as refusal:
            load_settings(**flags)
        assert "hunter2" not in str(refusal.value)
    monkeypatch.setenv("SHIFTWATCH_READ_TOKENS", "hunter2")
    with pytest.raises(ConfigurationError, match="JSON") as refusal:
        load_settings()
    assert "hunter2" not in str(refusal.value)
