import time

import pytest

from shiftwatch_service.config.security import SecuritySettings
from shiftwatch_service.security.credentials import SESSION_COOKIE
from shiftwatch_service.security.keyring import Keyring
from tests.support.servers import free_port
from tests.support.tokens import TOKENS, bearer


def test_a_session_reads_and_nothing_more(guarded):
    cookie = guarded.post("/v1/session", headers=bearer("admin")).headers["set-cookie"]
    assert {"HttpOnly", "SameSite=lax"} <= set(cookie.split("; "))
    assert TOKENS["admin"] not in cookie
    assert guarded.get("/v1/session").json() == {"auth": True, "scopes": ["read"]}
    assert guarded.get("/").status_code == 200
    assert guarded.post("/v1/streams/s/points", json={"values": [1]}).status_code == 403
    assert guarded.post("/v1/session").status_code == 401
    guarded.delete("/v1/session")
    assert guarded.get("/").status_code == 401


def test_signing_out_ends_every_copy_of_that_cookie_and_no_other(make_client, prefix):
    first, second = (make_client(token=TOKENS["admin"], key_prefix=prefix) for _ in range(2))
    other, own = (
        {"Cookie": f"{SESSION_COOKIE}={reply.cookies[SESSION_COOKIE]}"}
        for reply in [first.post("/v1/session", headers=bearer("admin")) for _ in range(2)]
    )
    assert second.get("/v1/streams", headers=own).status_code == 200
    first.delete("/v1/session", headers=own).raise_for_status()
    for path in ("/", "/v1/streams", "/v1/session"):
        assert second.get(path, headers=own).status_code == 401
        assert second.get(path, headers=other).status_code == 200


def test_without_the_store_a_session_gets_the_page_and_nothing_else(make_client):
    client = make_client(token=TOKENS["admin"], redis_url=f"redis://127.0.0.1:{free_port()}")
    client.post("/v1/session", headers=bearer("admin")).raise_for_status()
    assert [client.get(path).status_code for path in ("/", "/metrics")] == [200, 503]


def test_the_cookie_is_secure_where_the_page_is(guarded):
    for scheme in ("http", "https"):
        headers = bearer("read") | {"Origin": f"{scheme}://127.0.0.1:8000"}
        cookie = guarded.post("/v1/session", headers=headers).headers["set-cookie"]
        assert ("Secure" in cookie) == (scheme == "https")


def test_other_instances_honour_a_session_until_its_token_is_withdrawn(guarded, make_client):
    session = guarded.post("/v1/session", headers=bearer("read")).cookies[SESSION_COOKIE]
    headers = {"Cookie": f"other=1; {SESSION_COOKIE}={session}"}
    for scope, status in [("read", 200), ("admin", 401)]:
        other = make_client(token=TOKENS[scope])
        assert other.get("/v1/streams", headers=headers).status_code == status


def test_a_session_ends_and_cannot_be_altered():
    keyring, now = Keyring(SecuritySettings(token=TOKENS["read"])), int(time.time())
    session = keyring.find(TOKENS["read"].encode()).session(now + 10)
    assert keyring.honours(session, now)
    assert not keyring.honours(session, now + 10)
    longer = session.replace(str(now + 10), str(now + 99))
    for altered in (longer, session[:-1], session + "é", "", ".", "²", "9" * 5000):
        assert not keyring.honours(altered, now)


@pytest.mark.parametrize("path", ["/", "/v1/streams"])
def test_a_browser_gets_the_sign_in_page(guarded, path):
    reply = guarded.get(path, headers={"Accept": "text/html,*/*"})
    assert reply.status_code == 401
    assert 'type="password"' in reply.text


def test_with_no_tokens_there_is_nothing_to_sign_in_to(client):
    assert client.get("/v1/session").json() == {"auth": False, "scopes": ["read", "write", "admin"]}
    assert "set-cookie" not in client.post("/v1/session").headers


@pytest.mark.parametrize(
    ("token", "query", "from_page", "status"),
    [
        ("admin", "?actions=true", True, 404),
        ("admin", "?actions=true", False, 403),
        ("admin", "", True, 403),
        ("write", "?actions=true", True, 403),
    ],
)
def test_only_the_page_acts_and_only_within_its_token(guarded, token, query, from_page, status):
    guarded.post(f"/v1/session{query}", headers=bearer(token))
    headers = {"Shiftwatch-Page": "1"} if from_page else {}
    assert guarded.delete("/v1/streams/absent", headers=headers).status_code == status
